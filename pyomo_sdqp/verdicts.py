"""The proofs that end a solve early. The import linter keeps them from every part that only suggests."""


class InfeasibleError(Exception):
    """A proof that no point is feasible. Unless it is `beyond_rounding`, the data's rounding may be the only cause."""

    def __init__(self, message: str, beyond_rounding: bool = True) -> None:
        super().__init__(message)
        self.beyond_rounding = beyond_rounding


class UnboundedError(Exception):
    """A proof that the objective improves without end."""
