"""The quadratic sections of an MPS file. Each holds a symmetric Q, in full or as one triangle.

QCMATRIX adds xᵀQx to its row. QUADOBJ, QMATRIX and QSECTION add ½xᵀQx.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from ..assembly.terms import TermList
from .draft import Draft
from .mps_lines import Section, number


def add_products(draft: Draft, terms: TermList, section: Section, records: Iterable[tuple[int, list[str]]]) -> None:
    text = draft.text
    text.check_size(section.position, 0, (section.stop - section.position) // 2)
    positions = []
    for position, fields in records:
        if len(fields) not in (3, 5):
            raise text.expected(position, "two columns and a number")
        i = draft.variable(fields[0], position)
        for k in range(1, len(fields), 2):
            terms.left.append(i)
            terms.right.append(draft.variable(fields[k], position))
            terms.weight.append(number(text, position, fields[k + 1]))
            positions.append(position)
    if section.kind == "QCMATRIX":
        return
    full = _is_full(draft, terms, section, positions)
    entries = zip(terms.left, terms.right, terms.weight, strict=True)
    terms.weight = [weight / 2 if full or i == j else weight for i, j, weight in entries]


def is_symmetric(terms: TermList) -> bool:
    entries = set(zip(terms.left, terms.right, terms.weight, strict=True))
    return all((j, i, weight) in entries for i, j, weight in entries if weight)


def _is_full(draft: Draft, terms: TermList, section: Section, positions: list[int]) -> bool:
    """Whether both triangles are given. Half of one reading and half of the other is a fault."""
    size = len(draft.index)
    left = np.array(terms.left, np.int64)
    right = np.array(terms.right, np.int64)
    matrix = sp.csr_array((np.array(terms.weight), (left, right)), shape=(size, size))
    off = (left != right) & (np.array(terms.weight) != 0)
    if not off.any():
        return True
    own, mirrored = matrix[left, right], matrix[right, left]
    paired = off & (mirrored != 0)
    if section.kind != "QMATRIX" and not paired.any():
        return False
    if (unequal := off & (own != mirrored)).any():
        k = int(np.argmax(unequal))
        names = list(draft.index)
        rule = "both triangles of a symmetric matrix" if section.kind == "QMATRIX" else "one triangle, or both in full"
        cause = f"the entry {names[left[k]]}, {names[right[k]]} has no equal in the other triangle"
        raise draft.text.error(positions[k], f"{cause}: {section.kind} must hold {rule}")
    if section.kind == "QUADOBJ":
        draft.text.cautions.append("QUADOBJ holds both triangles, and was read as QMATRIX")
    return True
