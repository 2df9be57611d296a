"""KONECT networks: a comment such as `% bip unweighted`, then lines `i j [weight [time]]`."""

import re

import numpy as np

from .entries import EntryList, uncounted_table
from .numbers import check_header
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
    labels: list[int] | list[str]
    if network_kind(text) == "bip":
        (firsts, left), (seconds, right) = (np.unique(side, return_inverse=True) for side in ends.T)
        check_header(text, 0, len(firsts) + len(seconds), 0)
        labels, right = [f"left {k}" for k in firsts] + [f"right {k}" for k in seconds], right + len(firsts)
        text.notes.append("bipartite, so each side has its own numbers")
    else:
        nodes, places = np.unique(ends.ravel(), return_inverse=True)
        check_header(text, 0, len(nodes), 0)
        labels = nodes.tolist()
        left = places[::2]
        right = places[1::2]
    values = others[:, 0] if others.shape[1] else np.ones(len(ends))
    return EntryList(labels, left, right, values, text.numbers[-len(ends) :], bool((values != 1).any()))
