"""Progress, the time limit and Ctrl-C, while IPOPT runs."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

import casadi as ca

_SAY_EVERY_S = 5.0
_SIGNALS = signal.SIGINT, signal.SIGTERM  # the command line treats the second as Ctrl-C too


class _Watcher(ca.Callback):
    """IPOPT calls this after each step, and stops if it answers 1."""

    def __init__(self, deadline: float, say: Callable[[str], None]) -> None:
        super().__init__()
        self.deadline, self.say, self.steps, self.said_at = deadline, say, 0, monotonic()
        self.error: BaseException | None = None
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, number: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        self.steps += 1
        if monotonic() > self.said_at + _SAY_EVERY_S:
            self.said_at = monotonic()
            try:
                self.say(f"IPOPT is at step {self.steps}")
            except BaseException as error:
                self.error = error
        return [int(self.error is not None or monotonic() > self.deadline)]


@contextmanager
def watching(deadline: float, say: Callable[[str], None]) -> Iterator[_Watcher]:
    """CasADi would swallow a KeyboardInterrupt, so a signal only asks IPOPT to stop, and is raised once it has."""
    watcher, main = _Watcher(deadline, say), threading.current_thread() is threading.main_thread()
    usual = {number: handler for number in _SIGNALS if main and callable(handler := signal.getsignal(number))}

    def hear(number: int, frame: Any) -> None:
        try:
            usual[signal.Signals(number)](number, frame)
        except BaseException as error:
            watcher.error = error

    for number in usual:
        signal.signal(number, hear)
    try:
        yield watcher
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if watcher.error is not None:
        raise watcher.error
