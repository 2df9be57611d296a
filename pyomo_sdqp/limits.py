"""Size limits, checked before memory is allocated. The manual lists them in docs/models.md."""

from .errors import RefusalError

MAX_VARIABLES = 5_000_000
MAX_TERMS = 25_000_000
MAX_ROWS = 5_000_000  # of an LP or MPS file
MAX_CONIC_ORDER = 150
MAX_INTERIOR_POINT_ORDER = 120  # Clarabel holds a dense matrix of order n(n+1)/2: 3 GB here, and 7 GB at 150
MAX_LIFTED_ORDER = 1200  # with constraints; past it a weaker relaxation is used
MAX_FILE_BYTES = 2**29


def check_size(variables: int, terms: int) -> None:
    if variables > MAX_VARIABLES:
        raise RefusalError(f"{variables:,} variables are past the size limit of {MAX_VARIABLES:,}")
    if terms > MAX_TERMS:
        raise RefusalError(f"{terms:,} quadratic terms are past the size limit of {MAX_TERMS:,}")
