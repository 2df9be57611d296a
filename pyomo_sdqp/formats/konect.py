"""KONECT networks: a comment such as `% bip unweighted`, then lines `i j [weight [time]]`."""

import re
from dataclasses import replace

import numpy as np

from .entries import EntryList, uncounted_entries, uncounted_table
from .text import Text

_KIND = re.compile(r"\s*%[\s,;]*(sym|asym|bip)[\s,;]+[a-z-]+[\s,;]*")
_COUNTS = re.compile(r"\s*%\s*(\d{1,18})\s+\d+\s+\d+\s*")


def network_kind(text: Text) -> str | None:
    matches = (_KIND.fullmatch(line) for _, line in text.comments[:10])
    return next((match[1] for match in matches if match), None)


def konect_entries(text: Text) -> EntryList:
    ends, others = uncounted_table(text)
    for _, line in text.comments[:2]:
        if (counts := _COUNTS.fullmatch(line)) and int(counts[1]) != len(ends):
            text.cautions.append(f"the header announces {counts[1]} edges, but the file has {len(ends)}")
    if others.shape[1] > 1:
        text.notes.append("the times in column 4 are not used")
    values = others[:, 0] if others.shape[1] else np.ones(len(ends))
    if network_kind(text) != "bip":
        return uncounted_entries(text, ends, values)
    text.notes.append("bipartite, so each side has its own numbers")
    (firsts, left), (seconds, right) = (np.unique(side, return_inverse=True) for side in ends.T)
    entries = uncounted_entries(text, np.column_stack([left, right + len(firsts)]), values)
    return replace(entries, labels=[f"left {k}" for k in firsts] + [f"right {k}" for k in seconds])
