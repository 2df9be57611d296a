"""Pictures of a Result. Needs the extra [plot].

Each function draws on the axes given, or on new ones, and returns them.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .errors import missing_extra, printable
from .result import Result, number, percent
from .runtime.files import replacing

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise missing_extra("Plotting", "plot") from error

__all__ = ["cut", "progress", "rounding", "save"]

_POINT = "#0072b2"
_BOUND = "#d55e00"
_THEORY = "#009e73"
_QUIET = "#b0b0b0"
_MOST_NODES = 150
_VISIBLE_SPREAD = 1e-9  # of the values: with less, a histogram has no bins


def _axes(result: Result, axes: Any) -> Any:
    if result.x is None:
        raise ValueError(f"there is no point to draw: the status is {result.status}")
    return Figure(figsize=(6, 4), layout="constrained").subplots() if axes is None else axes


def progress(result: Result, axes: Any = None) -> Any:
    """The incumbent and the bound over time."""
    axes = _axes(result, axes)
    history = np.array([*result.history, (result.timings["total"], result.objective, result.bound)], dtype=float)
    history[~np.isfinite(history)] = np.nan
    for column, label, colour in ((2, "proven bound", _BOUND), (1, "incumbent", _POINT)):
        axes.step(
            history[:, 0], history[:, column], where="post", color=colour, label=f"{label} {history[-1, column]:.7g}"
        )
    axes.fill_between(*history.T, step="post", color=_QUIET, alpha=0.25, linewidth=0)
    axes.set(xlabel="seconds", ylabel="objective", title=f"{result.status}, gap {percent(result.gap)}")
    axes.legend()
    return axes


def rounding(result: Result, axes: Any = None) -> Any:
    """The spread of the rounded values, against their expectation, the guarantee and the bound."""
    axes = _axes(result, axes)
    values = result.sample_objectives
    if len(values):
        spread = np.ptp(values) > _VISIBLE_SPREAD * np.abs(values).max()
        width = 0.005 * (abs(values[0]) or 1)
        bins = min(20, len(np.unique(values))) if spread else [values[0] - width, values[0] + width]
        axes.hist(values, bins=bins, color=_QUIET, label=f"{len(values)} hyperplanes")
    bound = result.relaxation_bound
    promised = None if result.ratio is None or bound is None else result.ratio * bound
    for value, label, colour, style in (
        (promised, f"guarantee ({result.guarantee})", _THEORY, ":"),
        (result.expected_objective, "expectation", _THEORY, "--"),
        (result.objective, "returned point", _POINT, "-"),
        (bound, "relaxation bound", _BOUND, "-."),
    ):
        if value is not None and np.isfinite(value):
            axes.axvline(value, color=colour, linestyle=style, label=label)
    axes.set(xlabel="objective", ylabel="hyperplanes", title="rounded values", ylim=(0, 1.7 * axes.get_ylim()[1]))
    axes.legend(loc="upper center", ncols=2, fontsize="small", framealpha=1)
    return axes


def _has_cut(result: Result) -> bool:
    return 0 < result.problem.size <= _MOST_NODES and bool(result.problem.two_valued.all())


def cut(result: Result, axes: Any = None) -> Any:
    """The graph of a small two-valued problem, with its two sides and the edges between them."""
    import networkx as nx

    axes = _axes(result, axes)
    if not _has_cut(result):
        raise ValueError(f"a cut is drawn for two-valued variables only, and for at most {_MOST_NODES} of them")
    size = result.problem.size
    high = np.asarray(result.x == result.problem.upper)
    graph = nx.empty_graph(size)
    graph.add_edges_from(np.transpose(sp.triu(result.problem.q, k=1).nonzero()).tolist())
    where = nx.kamada_kawai_layout(graph) if nx.is_connected(graph) else nx.spring_layout(graph, seed=0)
    faint = min(1.0, 150 / max(graph.number_of_edges(), 1)) ** 0.6
    for crossing, colour, style in ((False, _QUIET, "dashed"), (True, "black", "solid")):
        edges = [(i, j) for i, j in graph.edges if (high[i] != high[j]) == crossing]
        nx.draw_networkx_edges(graph, where, edges, edge_color=colour, style=style, alpha=faint, ax=axes)
    colours = np.where(high, _POINT, _BOUND).tolist()
    nx.draw_networkx_nodes(graph, where, node_color=colours, node_size=260 if size <= 40 else 50, ax=axes)
    for i, label in enumerate(result.labels if size <= 40 else ()):
        name = printable(label)[:12]
        box = {"facecolor": colours[i], "boxstyle": "round", "linewidth": 0} if len(name) > 2 else None
        axes.text(*where[i], name, ha="center", va="center", color="white", size=7, bbox=box, parse_math=False)
    axes.set_title(f"objective {number(result.objective)}; solid edges are cut")
    axes.set_axis_off()
    return axes


def _picture_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise ValueError(f"a picture's name must end in .png, .svg or .pdf, unlike {os.fspath(path)}")
    return suffix[1:]


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Every picture that applies, side by side in one file."""
    kind = _picture_format(path)
    pictures = [progress, rounding, *([cut] if _has_cut(result) else [])]
    figure = Figure(figsize=(4.8 * len(pictures), 4), layout="constrained")
    for picture, axes in zip(pictures, figure.subplots(ncols=len(pictures)), strict=True):
        picture(result, axes)
    with replacing(path) as stream:
        figure.savefig(stream, format=kind, dpi=100)
