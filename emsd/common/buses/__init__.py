"""CAN and LIN: their description files, codecs and schedules."""
