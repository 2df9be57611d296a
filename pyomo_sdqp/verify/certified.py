"""The one way to make a Bound from a number. The import linter keeps it to verify/."""

from .bound import Bound

certified = Bound._of
