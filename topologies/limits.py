"""How much input is read. Each limit is far above real use, and listed in docs/reference/formats.md."""

from topologies.errors import InputError

MAX_FILE_BYTES = 64 * 2**20
MAX_DOT_BYTES = 2 * 2**20
MAX_DEPTH = 64
MAX_VALUES = 5_000_000
MAX_NODES = 100_000
MAX_RANDOM_NODES = 2_000
MAX_LINKS = 500_000
MAX_FLOWS = 500_000
MAX_SERIES_RATES = 250_000_000
MAX_CONFLICTS = 1_000_000
MAX_CLIQUES = 50_000


def require_within(count: int, limit: int, what: str, line: int | None = None) -> None:
    if count > limit:
        place = "" if line is None else f"line {line}: "
        raise InputError(f"{place}more than the limit of {limit:,} {what}")


def require_shallow(depth: int, line: int | None = None) -> None:
    if depth > MAX_DEPTH:
        place = "" if line is None else f"line {line}: "
        raise InputError(f"{place}nested too deeply; the limit is {MAX_DEPTH} levels")
