"""The parts of a CAN identifier."""

STANDARD_MASK = 0x7FF
EXTENDED_MASK = 0x1FFFFFFF
SOURCE_ADDRESS_MASK = 0xFF
J1939_NULL_ADDRESS = 0xFE


def is_addressed(frame_id: int) -> bool:
    """Below PDU format 240, a J1939 id's next byte is a destination and not part of the PGN."""
    return frame_id >> 16 & 0xFF < 240


def pgn_mask(frame_id: int) -> int:
    return 0x03FF0000 if is_addressed(frame_id) else 0x03FFFF00
