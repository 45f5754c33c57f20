"""How large an input may be. docs/fitting/configuration.md lists these figures."""

KIB = 1024
MIB = 1024 * KIB

MAX_CONFIG_BYTES = 128 * KIB
# Also keeps every integer under the 4300 digits that Python will convert.
MAX_CONFIG_LINE_CHARS = 3000
MAX_NESTING_DEPTH = 16
MAX_EXTENDS_DEPTH = 16
# These two count a file each time it is extended, so that a diamond cannot multiply the work.
MAX_LAYERS = 64
MAX_CONFIG_VALUES = 3000
MAX_INPUT_SIGNALS = 96  # the rest of MAX_SOURCES are for a CSV log's columns
MAX_NAMED_BUSES = 4  # of CAN, and of LIN
MAX_MORE_FRAMES = 8  # beside the request

# The sizes of the core's arrays.
MAX_SOURCES = 128
MAX_TABLE_POINTS = 128
MAX_AXIS_POINTS = 32
MAX_GRID_POINTS = 4096
LOAD_STEPS = 3

# The parsers take some 50 (DBC) and 200 (LDF) times a file's size in memory.
MAX_DBC_BYTES = 4 * MIB  # all files together
MAX_FLAWED_MESSAGES = 1000  # in one DBC. Each takes several more passes to find.
MAX_MULTIPLEXED_SIGNALS = 200_000  # in one message, each counted for each value that selects it
MAX_LDF_BYTES = 512 * KIB
# For one DBC or LDF, whatever is in it. The times are on a desktop computer.
PARSER_CPU_S = 8
PARSER_CPU_S_PER_MIB = 5
MAX_PARSER_BYTES = 400 * MIB
MAX_MAP_BYTES = 2 * MIB
MAX_PASSWORD_FILE_BYTES = 4 * KIB
MAX_PEM_BYTES = 2 * MIB

MAX_LOG_LINE_CHARS = 65536
MAX_CYCLE_ROWS = 1_000_000
MAX_WARNINGS_OF_A_KIND = 10
MAX_LONG_LOG_SIGNALS = 5000
MAX_LONG_LOG_READINGS = 5_000_000  # of the signals in use
MAX_BLF_OBJECT_BYTES = 16 * MIB  # python-can writes 128 KiB
MAX_SHEET_ROWS = 1_048_576  # as in Excel
MAX_WORKBOOK_TEXT_BYTES = 128 * MIB

# Compressed data may unpack to this many times its size, and the spare bytes on top.
MAX_EXPANSION = 200
SPARE_UNPACKED_BYTES = 2 * MIB
# For the child process that reads an MF4 or xlsx file: a fixed part, and one for the file's size.
READER_CPU_S = 10
READER_CPU_S_PER_MIB = 30
READER_MEMORY_BYTES = 512 * MIB
READER_MEMORY_PER_BYTE = 8
READER_SPARE_OUTPUT_BYTES = 32 * MIB  # steady signals compress far better in MF4 than in text

# The depot's.
MAX_ALERT_FILE_BYTES = 64 * KIB
MAX_FAULTS_LISTED = 80  # leaves room for those of a newer daemon
MAX_HISTORY_POINTS = 4500
MAX_HISTORY_EVENTS = 3000  # of each kind
MAX_WORK_ROWS = 200  # on the page
MAX_PAYLOAD_BYTES = 16 * KIB
MAX_NAME_CHARS = 64
MAX_EVENT_CHARS = 400
# Of the live view. The last two are for each vehicle.
MAX_VEHICLES = 5000
MAX_EVENTS_SHOWN = 20
MAX_SAMPLES_PLOTTED = 600


def in_words(size_bytes: int) -> str:
    return f"{size_bytes // MIB} MiB" if size_bytes >= MIB else f"{size_bytes // KIB} KiB"
