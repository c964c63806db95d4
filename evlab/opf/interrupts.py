"""Progress, the time limit and Ctrl-C, while IPOPT runs."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

import casadi as ca

_SAY_EVERY_S = 5.0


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
    """CasADi would swallow a KeyboardInterrupt, so Ctrl-C only asks IPOPT to stop, and is raised once it has."""
    watcher, usual = _Watcher(deadline, say), signal.getsignal(signal.SIGINT)

    def hear(number: int, frame: Any) -> None:
        try:
            usual(number, frame)  # type: ignore[misc,operator]
        except BaseException as error:
            watcher.error = error

    if listening := callable(usual) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, hear)
    try:
        yield watcher
    finally:
        if listening:
            signal.signal(signal.SIGINT, usual)
    if watcher.error is not None:
        raise watcher.error
