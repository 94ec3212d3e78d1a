"""The sizes and magnitudes beyond which a scenario is refused."""

MEGABYTE = 1 << 20

MAX_SCENARIO_BYTES = 8 * MEGABYTE
MAX_PLUGIN_BYTES = 8 * MEGABYTE
MAX_FMU_BYTES = 256 * MEGABYTE
MAX_FMU_UNPACKED_BYTES = 2048 * MEGABYTE
MAX_FMU_XML_BYTES = 32 * MEGABYTE
MAX_TRACE_FILE_BYTES = 256 * MEGABYTE
MAX_GAINS_BYTES = 48 * MEGABYTE
MAX_DELAY_FILE_BYTES = 15 * MEGABYTE  # so that `wncs inject` can send it

MAX_ENTRIES = {"plants": 10_000, "faults": 1_000, "expect": 10_000}
MAX_PLANTS = MAX_ENTRIES["plants"]
MAX_ROUNDS = 2**31
MAX_SYMBOLS = 10**9
MAX_RETRIES = 255
MAX_REPETITION = 1024
MAX_PILOTS = 1024
MAX_ANTENNAS = 64
MAX_DELAY_SYMBOLS = 4096
MAX_TRACE_DELAYS = 1_000_000
MAX_FLIPPED_BITS = 64
MAX_STEPS = 1000  # of a reference
MAX_NAME_LENGTH = 100

TIMEOUTS_FOR_A_HANG = 10  # compiling a plug-in, or designing for many plants, takes its time

# Together these keep the largest term of a cost, r·(G·H·K·x)², within a float64.
MAX_TRIP_LIMIT = 1e100
MAX_FACTOR = 1e15  # gains, weights and the entries of a discrete model
MAX_POWER_GAIN = 1e6
MAX_POWER_W = 1e6
MAX_GROWTH = 1e6  # of the state in one symbol
LARGE = 1e30
SMALL = 1e-30
