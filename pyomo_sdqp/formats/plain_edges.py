"""The fast path for edge lists that need no care: ASCII, with no quotes, remarks or ragged lines."""

import numpy as np

from ..runtime.arrays import Array

_PLAIN = bytes(code for code in (9, 10, *range(32, 127)) if code not in b'"#')
_LONGEST_LINE = 64  # names are held at the width of the longest line
_MIXER = np.uint64(0x9E3779B97F4A7C15)

Edges = tuple[list[str], Array, Array]  # the names, each edge's two positions among them, and the weights


def plain_edges(lines: list[str], separator: str, width: int, columns: list[int]) -> Edges | None:
    """None if the lines need the general reader."""
    longest = max(map(len, lines))
    if longest > _LONGEST_LINE or "\n".join(lines).encode().translate(None, _PLAIN):
        return None
    kinds = dict(zip(columns, (f"S{longest}", f"S{longest}", "f8"), strict=False))
    record = np.dtype([(str(k), kinds.get(k, "S1")) for k in range(width)])
    try:
        table = np.loadtxt(lines, record, comments=None, delimiter=None if separator == " " else separator, ndmin=1)
    except ValueError:
        return None
    weights = table[str(columns[2])].copy() if len(columns) == 3 else np.ones(len(table))
    words = np.strings.strip(np.column_stack([table[str(k)] for k in columns[:2]]).ravel())
    lengths = np.strings.str_len(words)
    if len(table) != len(lines) or not np.isfinite(weights).all() or not lengths.all():
        return None
    numbered = _by_first_use(words.astype(f"S{-(-lengths.max() // 8) * 8}"))
    return None if numbered is None else (*numbered, weights)


def _by_first_use(words: Array) -> tuple[list[str], Array] | None:
    """As node_names.by_first_use, but faster, by sorting hashes. None if two names share a hash."""
    pieces = words.view(np.uint64).reshape(len(words), -1)
    hashes = pieces[:, 0]
    for piece in pieces.T[1:]:
        hashes = (hashes ^ (hashes >> np.uint64(32))) * _MIXER
        hashes = (hashes ^ (hashes >> np.uint64(32))) + piece
    distinct, groups = np.unique(hashes, return_inverse=True)
    firsts = np.full(len(distinct), len(words))
    np.minimum.at(firsts, groups, np.arange(len(words)))
    if pieces.shape[1] > 1 and (pieces[firsts][groups] != pieces).any():
        return None
    order = np.argsort(firsts)
    return b"\n".join(words[firsts[order]].tolist()).decode().split("\n"), np.argsort(order)[groups]
