"""Running compiled code so that Ctrl-C is heard.

Python handles signals only on the main thread, and only between bytecodes. So the call is made from
a second thread, while the caller waits on a queue and can cancel it. The caller never leaves before
that thread has stopped reading, because it may then free an array, as `SharedMemory.close` does.
"""

import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar, cast

from . import _core
from ._report import Progress

T = TypeVar("T")

# Runs a function on the caller's thread, and gives its result, or None if the caller is leaving.
Ask: TypeAlias = Callable[[Callable[[], Any]], Any]

# A wait misses a signal that the system gave to another thread, and any signal on Windows.
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Worker:
    """The threads of a call, and who hears of its progress."""

    threads: int | None = None
    callback: Callable[[Progress], object] | None = None
    interval: float = 0.0

    def run(self, job: Callable[[_core.Call], T]) -> T:
        """The result of `job`. The callback runs on this thread, while the solver waits."""
        return self.serve(lambda call, _: job(call))

    def serve(self, job: Callable[[_core.Call, Ask], T]) -> T:
        """As `run`, for a job that has this thread run the caller's own code.

        That code so keeps its thread's state and hears Ctrl-C, and what it raises ends the call.
        """
        messages: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        replies: SimpleQueue[Any] = SimpleQueue()
        reading = threading.Lock()
        asking = threading.Lock()
        abandoned = threading.Event()

        def ask(request: Callable[[], Any]) -> Any:
            with asking:
                if abandoned.is_set():
                    return None
                messages.put(("request", request))
                return replies.get()

        def observe(fields: dict[str, Any]) -> None:
            if self.callback is not None and self.callback(Progress(**fields)):
                call.cancel()

        def relay(fields: dict[str, Any]) -> None:
            ask(lambda: observe(fields))

        def work() -> None:
            with reading:
                if abandoned.is_set():
                    return
                try:
                    messages.put(("result", job(call, ask)))
                except BaseException as error:
                    messages.put(("error", error))

        def stop() -> None:
            abandoned.set()
            call.cancel()
            replies.put(None)
            with reading:
                pass

        threads = _inherited_threads() if self.threads is None else self.threads
        call = _core.Call(threads, None if self.callback is None else relay, self.interval)

        thread = threading.Thread(target=work, name="sketchmo", daemon=True)
        try:
            thread.start()
            while True:
                kind, value = _next(messages)
                if kind != "request":
                    break
                replies.put(value())
        finally:
            _despite_signals(stop)

        thread.join()
        if kind == "error":
            raise value
        return cast(T, value)


def print_progress(progress: Progress) -> None:
    """The callback behind `verbose`."""
    work = f"{progress.seconds:7.1f} s {progress.passes:9.1f} passes"
    print(f"[sketchmo] {work}   residual {progress.residual:.1e}", file=sys.stderr)


def _despite_signals(action: Callable[[], None]) -> None:
    """Repeats `action` until no signal's handler breaks it off, then raises what the last did."""
    raised = None
    while True:
        try:
            action()
            break
        except BaseException as error:
            raised = error
    if raised is not None:
        raise raised


def _next(messages: SimpleQueue[T]) -> T:
    while True:
        try:
            return messages.get(timeout=_POLL_SECONDS)
        except Empty:
            continue


def _inherited_threads() -> int | None:
    """The limit in the environment. joblib sets OpenMP's so that its workers share the cores."""
    for name in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"):
        limit = os.environ.get(name, "")
        if limit.isdecimal() and int(limit) > 0:
            return min(int(limit), os.cpu_count() or 1)
    return None
