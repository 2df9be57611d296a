"""DataFrames, Series and dimod's dictionaries, put in one order by their labels. pandas is never imported."""

import sys
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import listing
from ..limits import check_size
from .arrays import Array, Sparse


class LabelOrder:
    """The variables' order: that of the matrix, or else of the first argument with labels.

    `matrix` is the matrix without its labels. The argument `labels` reorders the matrix's own, or else renames them.
    """

    def __init__(self, matrix: Any, labels: Sequence[Any] | None = None, name: str = "q") -> None:
        self.matrix, own = _without_labels(name, matrix)
        self._keys = labels
        self._renamed = None
        self._place: dict[Any, int] | None = None
        if own is not None:
            places = None if labels is None else _places(own, labels)
            if places is None:
                self._keys, self._renamed = own, labels
            else:
                self.matrix = self.matrix[places][:, places]

    @property
    def labels(self) -> Sequence[Any] | None:
        return self._keys if self._renamed is None else self._renamed

    def vectors(self, **given: Any) -> list[Any]:
        """Each argument, in the variables' order if it is a Series."""
        return [
            value.to_numpy()[self._order(name, value.index)] if _is_pandas(value, "Series") else value
            for name, value in given.items()
        ]

    def rows(self, name: str, rows: Any) -> Any:
        """(a, low, high), with a's columns in the variables' order, and the sides in the order of a's rows."""
        if not isinstance(rows, tuple | list) or len(rows) != 3:
            return rows
        a, *sides = rows
        listed = [a] if isinstance(a, Mapping) and not sp.issparse(a) else a
        if isinstance(listed, list | tuple) and listed and all(isinstance(row, Mapping) for row in listed):
            return (sp.vstack([self.sparse_row(f"{name}[{r}]", row) for r, row in enumerate(listed)]), *sides)
        if not _is_pandas(a, "DataFrame"):
            return (*self.vectors(**{name: a}), *sides)
        sides = [
            side.to_numpy()[_matched(f"a side of {name}", side.index, list(a.index))]
            if _is_pandas(side, "Series")
            else side
            for side in sides
        ]
        return (a.to_numpy()[:, self._order(name, a.columns)], *sides)

    def square(self, name: str, matrix: Any) -> Any:
        """A further square matrix, in the variables' order. With labels, it may leave variables out."""
        matrix, own = _without_labels(name, matrix)
        if own is None:
            return matrix
        spread = self._spread(name, own)
        return spread.T @ sp.csr_array(matrix) @ spread

    def sparse_row(self, name: str, terms: Mapping[Any, Any]) -> Sparse:
        """One row, from a coefficient for some of the labels."""
        if not all(isinstance(value, Real) for value in terms.values()):
            raise ValueError(f"{name} must hold real numbers")
        return sp.csr_array(np.array([list(terms.values())], dtype=float)) @ self._spread(name, list(terms))

    def _spread(self, name: str, own: list[Any]) -> Sparse:
        """The matrix that takes each of these labels to its variable."""
        size = self.matrix.shape[0] if hasattr(self.matrix, "shape") else len(self.matrix)
        if self._place is None:
            both = (range(size) if self._keys is None else self._keys, self._renamed or ())
            self._place = {label: k for labels in both for k, label in enumerate(labels)}
        if unknown := [repr(label) for label in own if label not in self._place]:
            raise ValueError(f"{name} has labels that no variable has: {listing(unknown, 5)}")
        columns = np.array([self._place[label] for label in own], dtype=int)
        return sp.csr_array((np.ones(len(own)), (np.arange(len(own)), columns)), shape=(len(own), size))

    def _order(self, name: str, index: Any) -> Array | slice:
        if self._keys is None:  # the variables' labels are their positions, if the index holds those
            places = _places(list(index), range(len(index)))
            if places is not None:
                return places
            self._keys = list(index)
        renamed = None if self._renamed is None else _places(list(index), self._renamed)
        return _matched(name, index, self._keys) if renamed is None else renamed


def _is_pandas(value: Any, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def _is_numbered(index: Any) -> bool:
    """0, 1, 2, ... is what pandas gives to an axis with no labels."""
    return list(index) == list(range(len(index)))


def _places(found: Sequence[Any], wanted: Sequence[Any]) -> Array | None:
    """Where each wanted label stands among those found, if the two are the same but for their order."""
    if len(found) != len(wanted):
        return None
    if list(found) == list(wanted):
        return np.arange(len(found))
    for spell in (lambda label: label, str):  # read_csv makes numbers of the rows' labels, and text of the columns'
        place = {spell(label): k for k, label in enumerate(found)}
        places = [place.get(spell(label), -1) for label in wanted]
        if -1 not in places and len(set(places)) == len(places):
            return np.array(places)
    return None


def _matched(name: str, index: Any, wanted: Sequence[Any]) -> Array | slice:
    found = list(index)
    places = _places(found, wanted)
    if places is not None:
        return places
    if _is_numbered(found):
        return slice(None)
    raise _mismatch(name, found, wanted)


def _mismatch(name: str, found: Sequence[Any], wanted: Sequence[Any]) -> ValueError:
    known, present = set(wanted), set(found)
    faults = {
        "missing": [repr(label) for label in wanted if label not in present],
        "unknown": [repr(label) for label in found if label not in known],
    }
    cause = "; ".join(f"{fault}: {listing(labels, 5)}" for fault, labels in faults.items() if labels)
    return ValueError(
        f"the labels of {name} don't match ({cause or 'some are repeated'}): "
        "reindex it, or pass its .to_numpy() to go by position"
    )


def _without_labels(name: str, matrix: Any) -> tuple[Any, list[Any] | None]:
    """A square matrix in any of the accepted forms, split into its numbers and its labels, if it has any."""
    if _is_pandas(matrix, "DataFrame"):
        return _from_frame(name, matrix)
    if (isinstance(matrix, Mapping) and not sp.issparse(matrix)) or _is_pandas(matrix, "Series"):
        return _from_pairs(name, matrix)
    return matrix, None


def _from_frame(name: str, frame: Any) -> tuple[Array, list[Any] | None]:
    rows, columns = list(frame.index), list(frame.columns)
    unlabelled = any(type(axis).__name__ == "RangeIndex" and _is_numbered(axis) for axis in frame.axes)
    if not unlabelled and set(map(str, rows)) & set(map(str, columns)) and _places(columns, rows) is None:
        raise _mismatch(f"{name}'s columns and rows", columns, rows)  # as in a pivot table of one triangle
    if _is_numbered(rows) and _places(columns, rows) is None:
        return frame.to_numpy(), None if _is_numbered(columns) else columns
    matrix = frame.to_numpy()[:, _matched(f"{name}'s columns and rows", columns, rows)]
    return matrix, None if _is_numbered(rows) else rows


def _from_pairs(name: str, terms: Any) -> tuple[Sparse, list[Any]]:
    check_size(0, len(terms) // 2)
    place: dict[Any, int] = {}
    ends, values = [], []
    for pair, value in terms.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ValueError(f"{name}'s keys must be pairs of labels, unlike {pair!r}; a linear term's key is (a, a)")
        if not isinstance(value, Real):
            raise ValueError(f"{name} must hold real numbers, unlike {value!r} at {pair!r}")
        ends += [place.setdefault(label, len(place)) for label in pair]
        values.append(float(value))
    labels = list(place)
    matrix = sp.csr_array((values, (ends[::2], ends[1::2])), shape=(len(labels), len(labels)))
    if all(isinstance(label, int | np.integer) for label in labels):
        ascending = np.array(sorted(range(len(labels)), key=labels.__getitem__), dtype=int)
        return matrix[ascending][:, ascending], sorted(labels)
    return matrix, labels
