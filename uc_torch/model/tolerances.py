"""Tolerances of the rules, and the largest input that is accepted."""

from .errors import InputError

# A rule may be missed by MW_TOLERANCE; one on demand also by RELATIVE_TOLERANCE of the demand.
MW_TOLERANCE = 1e-4
RELATIVE_TOLERANCE = 1e-8
NO_COST = 1e-4  # a cost this small counts as zero, and nothing is divided by it
AT_LIMIT = 1e-6  # MW: for prices, an output or a flow this close to a limit or a corner is at it

MAX_UNITS = 200_000
MAX_PERIODS = 110_000
MAX_UNIT_PERIODS = 1_000_000_000
MAX_BUSES = 10_000  # shift factors take 8 bytes for each bus and line, and outage factors for each two lines
MAX_LINES = 15_000
MAX_MAGNITUDE = 1e15  # squares of larger numbers would overflow the float32 search
MAX_FILE_BYTES = 256 * 2**20  # on disk, and again once unpacked
MAX_CELLS = 6_000_000  # of one table
MAX_NESTING = 32
MAX_DIGITS = 4300  # of an integer: Python converts no longer one to or from text
MAX_STUDY_RUNS = 1_000_000_000
MAX_STUDY_PIECES = 10_000_000


def check_network_size(buses: int, lines: int) -> None:
    for count, limit, what in ((buses, MAX_BUSES, "buses"), (lines, MAX_LINES, "lines and links")):
        if count > limit:
            raise InputError(
                f"{count:,} {what} are more than the limit of {limit:,}; reduce the network, or solve "
                "without it by passing --one-bus (one_bus=True)"
            )


def check_size(units: int, periods: int) -> None:
    for count, limit, what in (
        (units, MAX_UNITS, "units"),
        (periods, MAX_PERIODS, "periods"),
        (units * periods, MAX_UNIT_PERIODS, "unit-periods"),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} are more than the limit of {limit:,}; split the problem")
