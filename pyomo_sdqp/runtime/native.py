"""Running native code so that it can be stopped: on a thread if it often looks at a clock, else in a child process.

A task is a function of a Clock. An exception of its own comes back as NativeError, so that callers never need to
catch a built-in type, which may as well come from the user's signal handler.
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import IO, Any, TypeVar

from .clock import Clock

_Value = TypeVar("_Value")

_POLL = 0.02  # seconds
_THREAD_GRACE = 0.8  # seconds to end in, once asked. Callers keep slower steps away from threads where they can
_CHILD_GRACE = 0.15
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_KILLED = -9  # as by a kernel that is short of memory
_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
# An empty module stands in for the package, whose own start-up would load Pyomo and Numba.
_CHILD_SCRIPT = """
import sys, types
sys.modules["pyomo_sdqp"] = types.ModuleType("pyomo_sdqp")
sys.modules["pyomo_sdqp"].__path__ = sys.argv[1:]
from pyomo_sdqp.runtime.native import serve
serve()
"""

_replies: IO[bytes] | None = None  # in a child, the pipe to its parent


class NativeError(Exception):
    """The task failed."""


class NativeMemoryError(NativeError):
    """The task ran out of memory."""


def with_callbacks(task: Callable[[Clock], _Value], clock: Clock) -> _Value | None:
    """Run a solver that calls back into Python, off the main thread: there, signal handlers would run inside it."""
    return on_thread(task, clock) if threading.current_thread() is threading.main_thread() else _called(task, clock)


def on_thread(task: Callable[[Clock], _Value], clock: Clock) -> _Value | None:
    """The task's value. After a stop or an exception it is waited for; None if it doesn't end even then."""
    own = Clock(clock.remaining)
    answer: Future[_Value] = Future()

    def work() -> None:
        try:
            answer.set_result(_called(task, own))
        except BaseException as error:  # a Rust panic is no Exception
            answer.set_exception(error if isinstance(error, NativeError) else NativeError(str(error)))

    # No daemon: one that comes back from native code while Python shuts down aborts the process.
    thread = threading.Thread(target=work, name="sdqp-native", daemon=False)
    try:
        thread.start()
        _wait(answer, clock)
    finally:
        own.stop.set()
        if thread.is_alive():
            thread.join(_THREAD_GRACE)
    return answer.result() if answer.done() else None


def in_child(task: Callable[[Clock], _Value], clock: Clock) -> _Value | None:
    """The task's value or, if it had to be killed, the last that it gave to `send_interim`, or None.

    A child dies alone when memory runs out. The task must be picklable, and its module quick to import.
    """
    if clock.expired:
        return None
    with tempfile.TemporaryFile() as complaints:
        if not can_start_child() or (child := _start(complaints)) is None:
            return on_thread(task, clock)
        values: list[_Value | None] = [None]
        with child, ThreadPoolExecutor(1, "sdqp") as courier:
            try:
                sent = courier.submit(_send, child, (task, time.time() + clock.remaining))
                received = courier.submit(_receive, child, values)
                _wait(received, clock)
                if not received.done() and sent.done():
                    _send(child, "stop")
                    wait([received], _CHILD_GRACE)
                failed = received.done() and not received.result()
            finally:
                child.kill()
        sent.result()
        if failed:
            complaints.seek(0)
            raise _failure(child.returncode, complaints.read().decode(errors="replace"))
        return values[0]


def send_interim(value: Any) -> None:
    """From a task: what `in_child` is to return if it gets no further."""
    _reply(value, is_final=False)


def _called(task: Callable[[Clock], _Value], clock: Clock) -> _Value:
    """Run the task, and turn its exceptions into NativeError. Not for the main thread, where signal handlers raise."""
    try:
        return task(clock)
    except MemoryError as error:
        raise NativeMemoryError from error
    except NativeError:
        raise
    except Exception as error:
        raise NativeError(str(error)) from error


def _wait(answer: Future[Any], clock: Clock) -> None:
    while not wait([answer], _POLL).done and not clock.expired:
        pass


def can_start_child() -> bool:
    """False in a frozen or an embedded Python, whose executable is some other program."""
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False) and os.path.isfile(__file__)


def _start(complaints: IO[bytes]) -> "subprocess.Popen[bytes] | None":
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD_SCRIPT, _PACKAGE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=complaints,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent to act on
        )
    except (BlockingIOError, FileNotFoundError, PermissionError):
        return None


def _send(child: "subprocess.Popen[bytes]", message: Any) -> None:
    """Pickle a message to the child, by a stream of its own: no bytes then wait in child.stdin if the pipe breaks."""
    assert child.stdin is not None
    with suppress(OSError), open(child.stdin.fileno(), "wb", closefd=False) as pipe:
        try:
            pickle.dump(message, pipe)
        except BaseException:
            child.kill()  # or it would wait for the rest
            raise


def _receive(child: "subprocess.Popen[bytes]", values: list[Any]) -> bool:
    """Keep the child's latest value in values[0]. Returns whether the final one came."""
    assert child.stdout is not None
    is_final = False
    try:
        while not is_final:
            values[0], is_final = pickle.load(child.stdout)
    except (EOFError, pickle.UnpicklingError):
        child.wait()  # so that its own exit code is read, and not that of our kill
    return is_final


def _failure(code: int, complaint: str) -> NativeError:
    if code == _KILLED or re.search("memory|alloc|failed to map", complaint, re.IGNORECASE):
        return NativeMemoryError()
    return NativeError(" ".join([f"its process ended with code {code}", *complaint.strip().splitlines()[-1:]]))


def _reply(value: Any, is_final: bool) -> None:
    if _replies is not None:
        _replies.write(pickle.dumps((value, is_final)))
        _replies.flush()


def _obey_parent(clock: Clock) -> None:
    """Stop the clock at any message from the parent, and exit when the parent is gone."""
    while os.read(sys.stdin.fileno(), 1):
        clock.stop.set()
    os._exit(1)  # the parent is gone


def serve() -> None:
    """The child's main program."""
    global _replies
    _replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # solvers may print
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # an abort is expected here, and is to leave no file
    task, deadline = pickle.load(sys.stdin.buffer)
    clock = Clock(deadline - time.time())
    threading.Thread(target=_obey_parent, args=(clock,), daemon=True).start()
    _reply(task(clock), is_final=True)
