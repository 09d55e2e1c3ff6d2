"""The size of a piece, and limits far above real use. docs/files.md states them."""

MEGABYTE = 2**20

PIECE_BYTES = 32 * MEGABYTE
# A value takes one or two bytes of a sparse CSV file but eight in memory.
PIECE_VALUES = 6_000_000
# Values that pass through Python objects take about five times as much again.
PYTHON_VALUES = 2_000_000

COLUMNS = 50_000
LINE_BYTES = 8 * MEGABYTE
SMALL_FILE_BYTES = 64 * MEGABYTE
SHEET_CELLS = 100_000_000
ZIP_DEPTH = 4
ZIP_MEMBERS = 100_000
EXPANSION = 500
FREE_EXPANSION_BYTES = 256 * MEGABYTE


def most_unpacked(packed_bytes: int) -> int:
    """How many bytes a zip or gzip file of this size may expand to."""
    return max(FREE_EXPANSION_BYTES, EXPANSION * packed_bytes)


def too_expanded(label: str) -> str:
    return (
        f"{label} expands to more than {EXPANSION} times its packed size, which is the limit. "
        "If you trust it, unpack it yourself and give the unpacked files."
    )
