"""What a node's relaxation leaves for its children."""

from typing import Protocol


class Warm(Protocol):
    """What a relaxation leaves for a node's children. The tree only stores it, and may drop it to save memory."""

    @property
    def nbytes(self) -> int: ...
