"""BoxQP files: n, then c, then Q by rows, for ½xᵀQx + cᵀx. Long rows may be wrapped."""

import numpy as np

from ..builders import boxqp
from ..problem import Problem
from .numbers import data_start, parse_counts, parse_ragged, plain_lines
from .text import Text


def read_boxqp(text: Text, sense: str | None) -> Problem:
    start = data_start(text)
    header, *lines = plain_lines(text, start)
    if len(header.split()) != 1:
        raise text.expected(start, "the number of variables alone")
    (n,) = parse_counts(text, start, header.split(), "variables")
    text.check_size(start, n, n * (n + 1) // 2)
    numbers, lengths = parse_ragged(text, start + 1, lines)
    odd = np.flatnonzero(lengths != n)
    if len(odd) and len(lines) == n + 1:
        raise text.error(start + 1 + odd[0], f"expected {n} numbers, found {lengths[odd[0]]}")
    if lengths.sum() != n * (n + 1):
        cause = f"{n} variables need {n * (n + 1)} numbers, but the file has {lengths.sum()}"
        position = start + 1 + int(np.searchsorted(np.cumsum(lengths), n * (n + 1), side="right"))
        raise text.error(position, cause + (": it may be truncated" if lengths.sum() < n * (n + 1) else ""))
    problem = boxqp(numbers[n:].reshape(n, n) / 2, numbers[:n], sense=sense or "max")
    problem.labels = range(1, n + 1)
    return problem
