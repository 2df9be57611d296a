"""The unit of parallel work: a subtree, searched for a fixed amount of work. Plain data in, plain data out."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..relaxations.workspace import Sum, Workspace
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import Statistics, Table
from ..runtime.threads import serial_blas
from ..verify.bound import NO_POINTS, Bound
from .node import Node, NodeProcessor


@dataclass(frozen=True)
class Task:
    processor: NodeProcessor
    node: Node
    point: Array | None
    seed: tuple[int, int]
    work: float
    most_nodes: float
    seconds: float
    history: Array
    disabled: frozenset[str] = frozenset()
    may_digress: bool = True
    attempt: int = 1


@dataclass(frozen=True)
class Outcome:
    """`open_nodes` and the closed regions, none of which exceeds `closed_bound`, cover the task's node."""

    open_nodes: list[Node]
    closed_bound: Bound
    point: Array | None
    nodes: int
    work: float
    statistics: Table
    learned: Array  # what the task has added to the history


def search_subtree(
    task: Task, stop: threading.Event | None = None, report: Callable[[Bound], None] = lambda _: None
) -> Outcome:
    clock = Clock(task.seconds, stop)
    rng = np.random.default_rng(task.seed)
    processor = task.processor
    stack = [task.node]
    closed = NO_POINTS
    nodes = 0
    work = 0.0
    workspace = Workspace(task.history.copy(), task.may_digress)
    # A terminal sends Ctrl-C to worker processes too, which then hand in what they have.
    with (
        clock.catching_interrupt(),
        Statistics(task.disabled).collecting() as statistics,
        serial_blas(),
        workspace.opened(),
    ):
        incumbent = processor.new_incumbent()
        incumbent.adopt(task.point)
        while stack and nodes < task.most_nodes and (not nodes or work < task.work) and not clock.expired:
            result = processor.process(stack.pop(), incumbent, rng, clock, report)
            stack += result.children
            closed = max(closed, result.bound)
            nodes += 1
            work += result.work
            workspace.history[Sum.WORK] += result.work
    return Outcome(stack, closed, incumbent.point, nodes, work, statistics.table, workspace.history - task.history)
