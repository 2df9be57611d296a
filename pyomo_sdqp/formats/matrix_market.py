"""Matrix Market files. scipy.io.mmread is not used: it reads `1,5` as 1 and drops surplus fields, both silently."""

import numpy as np

from .entries import EntryList, as_matrix, check_count, indexed_entries
from .numbers import data_start, parse_counts, parse_ragged, parse_table, plain_lines
from .text import Text


def banner(text: Text) -> tuple[int, list[str]] | None:
    """The banner's line and its words. Some collections write it with one percent sign."""
    for number, line in text.comments[:10]:
        words = line.lower().replace(",", " ").replace(";", " ").strip().lstrip("%").split()
        if words[:1] == ["matrixmarket"] and (line.lstrip().startswith("%%") or words[1:2] == ["matrix"]):
            return number, words[1:]
    return None


def matrix_market_entries(text: Text) -> tuple[EntryList, bool]:
    """The entries, and whether they are one triangle of a symmetric matrix."""
    number, words = banner(text) or (text.numbers[0], [])
    if len(words) < 4 or words[0] != "matrix" or words[1] not in ("coordinate", "array"):
        raise text.error_on_line(number, "expected a banner such as %%MatrixMarket matrix coordinate real symmetric")
    _, layout, field, symmetry = words[:4]
    for word, known in (
        (field, ("real", "double", "integer", "unsigned-integer", "pattern")),
        (symmetry, ("general", "symmetric")),
    ):
        if word not in known:
            raise text.error_on_line(number, f"the matrix is {word[:30]}, and must be one of {', '.join(known)}")
    start = data_start(text)
    triangle = symmetry == "symmetric"
    header, *lines = plain_lines(text, start)
    counts = ("rows", "columns", "entries")[: 3 if layout == "coordinate" else 2]
    if len(header.split()) != len(counts):
        raise text.expected(start, f"the numbers of {', '.join(counts)}")
    n, columns, *count = parse_counts(text, start, header.split(), *counts)
    if n != columns:
        raise text.error(start, f"the matrix must be square, not {n} by {columns}")
    text.check_size(start, n, (count[0] if triangle else count[0] // 2) if count else n * (n + 1) // 2)
    if count:
        table = parse_table(text, start + 1, lines, 2 if field == "pattern" else 3)
        check_count(text, start, count[0], len(table), start + 1)
        entries = indexed_entries(text, start + 1, table, range(1, n + 1))
    else:
        values, lengths = parse_ragged(text, start + 1, lines)
        check_count(text, start, n * (n + 1) // 2 if triangle else n * n, len(values), start + 1)
        right, left = np.triu_indices(n) if triangle else np.divmod(np.arange(n * n), max(n, 1))  # column by column
        entries = EntryList(range(1, n + 1), left, right, values, np.repeat(text.numbers[start + 1 :], lengths))
    return as_matrix(entries), triangle
