"""The tree: best bound first, with a fixed window of tasks in flight.

Outcomes are taken in the order their tasks were sent, so the search is the same for any number of workers.
A node stays on the books until its outcome is in, so no failure can lose one.
"""

import heapq
import itertools
import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from ..options import Options
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import current_statistics
from ..verify.bound import NO_POINTS, Bound
from .forecast import Forecast, Stage
from .node import Best, Node, NodeProcessor
from .task import Outcome, Task, search_subtree

_WINDOW = 64
_EXECUTOR_WINDOW = 512
_SUBTREE_WINDOW = 4  # short, so that each task knows the latest point and pseudocosts
_SUBTREE_WORK = 1.5e7
_TASK_WORK = 1e9  # rough nanoseconds, for an executor that has enough tasks to keep busy
_HOPELESS_WORK = 4e9  # for better points, once a leaf with no finite bound has ruled out a proof
_RAMP_UP = 32
_ATTEMPTS = 3
_WARM_BYTES = 7e8  # past this, new nodes wait without their parent's solution
_WIND_DOWN = 0.5  # seconds that stopped tasks get to hand in their bounds
_PATIENCE = 1.0  # seconds without an outcome before we ask whether the executor is still open
_MOST_PATIENCE = 30.0
_STALLED = 16.0  # the patience at which we stop waiting, after about as many seconds of silence
_SILENT = "the executor was silent for long, so some tasks ran in this process"


@dataclass
class TreeContext:
    """What the trees of one solve share. Each tree takes what it uses off `nodes` and `work`."""

    options: Options
    clock: Clock
    nodes: float
    work: float
    is_optional: bool = False  # nobody asked for the proof, so a forecast may change `work`


@dataclass
class TreeReport:
    bound: Bound
    nodes: int = 0
    waiting: int = 0
    stop: str = ""
    notes: list[str] = field(default_factory=list)


Show = Callable[[TreeReport], None]


class Tree:
    def __init__(
        self,
        processor: NodeProcessor,
        root: Node,
        incumbent: Best,
        context: TreeContext,
        history: Array | None = None,
        left_out: Bound = NO_POINTS,
    ) -> None:
        """`history` is an earlier search's. `left_out` bounds the points that are not in the root."""
        self.history = processor.new_history() if history is None else history
        self.processor = processor
        self.incumbent = incumbent
        self.options, self.clock, self.limits = context.options, context.clock, context
        self.report = TreeReport(root.bound)
        self._forecast = Forecast(context.work) if context.is_optional else None
        self._statistics = current_statistics()
        self._executor = self.options.executor
        self._local = ThreadPoolExecutor(self.options.workers, "sdqp")
        self._stop = threading.Event()
        self._heap: list[tuple[float, int, Node]] = []
        self._flying: deque[tuple[Task, Future[Outcome]]] = deque()
        self._serial = itertools.count()
        self._closed = self._left_out = processor.unless_empty(left_out)
        self._ceiling = max(root.bound, self._left_out)
        self._warm_bytes = 0
        self._work, self._open_share = 0.0, 1.0
        self._unanswered: Future[Outcome] | None = None
        self._taken_back: Future[Outcome] | None = None
        self._wait_patiently(_PATIENCE)
        self._push(root)

    def search(self, show: Show) -> TreeReport:
        try:
            while not self.report.stop and not self.clock.expired and self.limits.work > 0:
                self._fill()
                if not self._flying:
                    self.report.stop = "node_limit" if self._heap else ""
                    break
                self._collect(0.05)
                self._check_executor()
                show(self._updated())
            self._stop.set()
            grace = Clock(_WIND_DOWN if self.clock.expired else 0)
            while self._flying and not grace.expired:
                self._collect(grace.remaining)
        finally:
            self._stop.set()
            for _, future in self._flying:
                future.cancel()
            self._local.shutdown(wait=not self.clock.expired, cancel_futures=True)
        return self._updated()

    def _updated(self) -> TreeReport:
        bounds = [
            self._closed,
            *(task.node.bound for task, _ in self._flying),
            *(entry[2].bound for entry in self._heap[:1]),
        ]
        self.report.bound = min(max(bounds), self._ceiling)
        self.report.waiting = len(self._heap) + len(self._flying)
        return self.report

    def _push(self, node: Node) -> None:
        if node.warm is not None and self._warm_bytes > _WARM_BYTES:
            node = replace(node, warm=None)
        self._warm_bytes += 0 if node.warm is None else node.warm.nbytes
        heapq.heappush(self._heap, (-node.bound, -next(self._serial), node))

    def _fill(self) -> None:
        remote = self._executor is not None
        spare = self.limits.nodes - sum(task.most_nodes for task, _ in self._flying)
        is_cheap = self.processor.has_cheap_nodes
        while self._heap and len(self._flying) < (
            _EXECUTOR_WINDOW if remote else _SUBTREE_WINDOW if is_cheap else _WINDOW
        ):
            node = self._heap[0][2]
            prunable = node.bound <= self.processor.cutoff(self.incumbent.value)
            if not prunable and spare < 1:
                break
            heapq.heappop(self._heap)
            self._warm_bytes -= 0 if node.warm is None else node.warm.nbytes
            if prunable:
                self._closed = max(self._closed, node.bound)
                self._open_share -= node.share
                continue
            busy = remote and len(self._heap) + len(self._flying) >= _RAMP_UP and math.isinf(self.limits.work)
            most = min(spare, 2000 if is_cheap else 200) if busy or (is_cheap and node.depth) else 1
            work = _TASK_WORK if busy else _SUBTREE_WORK
            is_first = not any(task.may_digress for task, _ in self._flying)
            seed = (self.options.seed, next(self._serial))
            task = Task(
                self.processor,
                node,
                self.incumbent.point,
                seed,
                work,
                most,
                0,
                self.history,
                self._statistics.disabled,
                is_first,
            )
            self._flying.append((task, self._submit(task)))
            spare -= most

    def _submit(self, task: Task) -> Future[Outcome]:
        task = replace(task, seconds=self.clock.remaining)
        if task.node.depth == 0:
            return self._local.submit(search_subtree, task, self._stop, self._lower_ceiling)
        if self._executor is None:
            return self._local.submit(search_subtree, task, self._stop)
        try:
            return self._executor.submit(search_subtree, task)
        except Exception as error:
            failed: Future[Outcome] = Future()
            failed.set_exception(error)
            return failed

    def _lower_ceiling(self, bound: Bound) -> None:
        self._ceiling = min(self._ceiling, max(bound, self._left_out))

    def _collect(self, seconds: float) -> None:
        task, future = self._flying[0]
        try:
            error = future.exception(seconds)  # `result` would raise a worker's KeyboardInterrupt as if it were ours
        except TimeoutError:
            return
        except CancelledError as cancelled:
            error = cancelled
        self._wait_patiently(_PATIENCE)
        if error is not None:
            self._retry(task, error)
            return
        outcome = self._flying.popleft()[1].result()
        self._statistics.merge(outcome.statistics)
        self.history = self.history + outcome.learned
        self.incumbent.adopt(outcome.point)
        self._closed = max(self._closed, outcome.closed_bound)
        for node in outcome.open_nodes:
            self._push(node)
        self.report.nodes += outcome.nodes
        self.limits.nodes -= outcome.nodes
        self.limits.work -= outcome.work
        self._work += outcome.work
        self._open_share += sum(node.share for node in outcome.open_nodes) - task.node.share
        if self._forecast is not None and self.incumbent.point is not None:
            gap = max(self._updated().bound - self.processor.cutoff(self.incumbent.value), 0.0)
            stage = Stage(self._work, gap, self.report.waiting, self._open_share)
            self.limits.work = self._forecast.allowed(self.limits.work, stage)
        if self._closed == math.inf and self.incumbent.point is not None:
            self.limits.work = min(self.limits.work, _HOPELESS_WORK)

    def _wait_patiently(self, seconds: float) -> None:
        self._patience = seconds
        self._silence = Clock(seconds)

    def _check_executor(self) -> None:
        """A closed Dask cluster leaves its futures pending for ever. Mostly it refuses new tasks, but not always."""
        if self._executor is None or not self._flying:
            return
        if self._unanswered is not None and not self._unanswered.done():
            self._take_back_oldest()
        if not self._silence.expired:
            return
        self._wait_patiently(min(2 * self._patience, _MOST_PATIENCE))
        empty_task = replace(self._flying[0][0], most_nodes=0)
        if empty_task.node.depth == 0:  # the root runs here
            return
        for _ in range(_ATTEMPTS):
            try:
                asked = self._executor.submit(search_subtree, empty_task)
                self._unanswered = asked if self._patience >= _STALLED else self._unanswered
                return
            except BrokenExecutor:
                return  # its futures say so too
            except Exception as error:
                refusal = f"{type(error).__name__}: {error}"
        self.report.stop = "error"
        self.report.notes.append(f"the executor takes no more tasks ({refusal})")

    def _take_back_oldest(self) -> None:
        """While the executor is silent, the search goes on here. A task gives the same outcome anywhere."""
        task, future = self._flying[0]
        if not future.done() and future is not self._taken_back and task.node.depth:
            future.cancel()
            self._taken_back = self._local.submit(
                search_subtree, replace(task, seconds=self.clock.remaining), self._stop
            )
            self._flying[0] = (task, self._taken_back)
            if _SILENT not in self.report.notes:
                self.report.notes.append(_SILENT)

    def _retry(self, task: Task, error: BaseException) -> None:
        if self._stop.is_set() or self.clock.expired:  # Ctrl-C kills idle workers, which is no fault to report
            self._push(self._flying.popleft()[0].node)
            return
        if isinstance(error, BrokenExecutor):
            if self._executor is not None:
                self.report.notes.append("the executor broke, so the search went on in this process")
            self._executor = None
        elif task.attempt >= _ATTEMPTS:
            self.report.stop = "error"
            self.report.notes.append(f"a task failed {_ATTEMPTS} times, last with {type(error).__name__}: {error}")
        if self.report.stop:
            self._push(self._flying.popleft()[0].node)
        else:
            again = replace(task, attempt=task.attempt + 1)
            self._flying[0] = (again, self._submit(again))
