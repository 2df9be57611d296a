"""OR-Library's bqp files: the number of instances, then for each `n m` and m lines `i j q` of one triangle."""

from .entries import EntryList, check_count, counted_entries
from .numbers import data_start, loose_words, parse_counts
from .text import Text


def orlib_entries(text: Text, instance: int | None) -> EntryList:
    """`instance` counts from 1."""
    start = data_start(text)
    (instances,) = _counts(text, start, "instances")
    chosen = 1 if instance is None else instance
    if not 1 <= chosen <= instances:
        raise text.error(start, f"the file holds {instances} instances, so there is no number {chosen}")
    starts = [start + 1]
    for _ in range(instances):
        if starts[-1] == len(text.lines):
            raise text.error(
                starts[-1], f"the file announces {instances} instances, but has {len(starts) - 1}: it may be truncated"
            )
        count = _counts(text, starts[-1], "variables", "entries")[1]
        check_count(text, starts[-1], count, min(count, len(text.lines) - starts[-1] - 1), starts[-1] + 1)
        starts.append(starts[-1] + 1 + count)
    if starts[-1] < len(text.lines):
        raise text.error(starts[-1], "there is more after the last instance: a count above may be wrong")
    if instance is None and instances > 1:
        text.cautions.append(
            f"the file holds {instances} instances, and the first was read: "
            f"choose with the format, orlib:1 to orlib:{instances}"
        )
    elif instances > 1:
        text.notes.append(f"instance {instance} of {instances}")
    return counted_entries(text.part(starts[chosen - 1], starts[chosen]), 0)


def _counts(text: Text, position: int, *counted: str) -> list[int]:
    words = loose_words(text.lines[position])
    if len(words) != len(counted):
        hint = ": a count above may be wrong" * (len(counted) > 1)
        raise text.expected(position, f"the number of {' and of '.join(counted)}", hint)
    return parse_counts(text, position, words, *counted)
