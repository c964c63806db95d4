"""Where a long run's tasks are done: in this process, in local ones (loky) or on Dask. Answers come back in order."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from itertools import islice
from numbers import Integral
from pkgutil import resolve_name
from typing import Any

from evlab.errors import InputError

Task = tuple[Any, ...]  # the arguments of a function. A study goes as bytes, which a Dask scheduler leaves unopened
Run = Callable[[str, Iterable[Task]], Iterator[Any]]  # "module:function" and its tasks -> their answers

MAX_WORKERS = 256

_AHEAD = 3  # tasks in hand for each worker: enough to keep it busy, and little to lose
_RESTARTS = 3  # in a row, with no task finished in between
_CONNECT_S = 10.0
_NO_WORKER_S = 60.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def open_workers(workers: int | None, scheduler: str | None, say: Callable[[str], None]) -> Iterator[Run]:
    """Yield a function that runs tasks. With one worker it runs them here; with None, on a process per core."""
    if scheduler is not None:
        if workers not in (None, 1):
            say("the cluster's own workers are used, so the number of workers is ignored")
        with _connect(scheduler) as client:
            yield lambda function, tasks: _on_cluster(client, scheduler, function, iter(tasks), say)
    elif workers == 1:
        yield lambda function, tasks: (_call(function, task) for task in tasks)
    else:
        yield lambda function, tasks: _on_processes(workers, function, iter(tasks), say)


def check_workers(workers: int | None) -> None:
    """Refuse a number of local processes that is out of range."""
    if workers is not None and not (isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers is {workers!r}; give a whole number from 1 to {MAX_WORKERS}.")


def _call(function: str, task: Task) -> Any:
    """By name, so that a new worker can start before pandapower loads, and a scheduler never loads it."""
    return resolve_name(function)(*task)


def _on_processes(
    workers: int | None, function: str, tasks: Iterator[Task], say: Callable[[str], None]
) -> Iterator[Any]:
    """A pool is spoilt by the loss of one process, so the unfinished tasks go to a new pool."""
    import loky

    most = workers or loky.cpu_count()
    waiting = deque(islice(tasks, _AHEAD * most))
    failures = 0
    while waiting:
        size = min(most, len(waiting))
        pool = loky.ProcessPoolExecutor(size, initializer=_start_process, initargs=(os.getpid(),), env=_ONE_THREAD)
        try:
            futures = deque(pool.submit(_call, function, task) for task in waiting)
            while futures:
                yield futures.popleft().result()
                waiting.popleft()
                failures = 0
                for task in islice(tasks, 1):
                    waiting.append(task)
                    futures.append(pool.submit(_call, function, task))
        except BrokenExecutor:
            failures += 1
            if failures > _RESTARTS:
                raise InputError(
                    f"worker processes died {failures} times in a row, perhaps for lack of memory. Use fewer workers."
                ) from None
            say("a worker was lost; its work will be run again")
        finally:
            pool.shutdown(kill_workers=bool(waiting))


def progress_bar(total: int, done: int, unit: str, shown: bool) -> Any:
    """A tqdm bar on standard error."""
    from tqdm import tqdm

    every_s = 0.2 if sys.stderr.isatty() else 5  # a log gets fewer lines
    return tqdm(total=total, initial=done, unit=unit, disable=not shown, mininterval=every_s)


def speaker(shown: bool) -> Callable[[str], None]:
    """A function that writes a line above that bar."""
    from tqdm import tqdm

    return lambda text: tqdm.write(text, file=sys.stderr) if shown else None


def _start_process(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    import psutil

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        except psutil.NoSuchProcess:
            pass
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs Dask, which is the optional extra "cluster". In evlab\'s folder, run: '
            'pip install ".[cluster]"'
        ) from None
    host, _, port = address.rpartition("://")[2].rpartition(":")
    remedy = "Give the address that `dask scheduler` prints, as tcp://127.0.0.1:8786."
    if not host or not (port.isascii() and port.isdigit() and 0 < int(port) < 65536):
        raise InputError(f'scheduler "{address}" is not a host and a port. {remedy}')
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:  # no answer; an unknown protocol; TLS with no certificates
        reason = f"no answer in {_CONNECT_S:g} s" if isinstance(error, OSError) else str(error).splitlines()[0]
        raise InputError(f"cannot reach a Dask scheduler at {address} ({reason.rstrip('.')}). {remedy}") from None


def _on_cluster(
    client: Any, address: str, function: str, tasks: Iterator[Task], say: Callable[[str], None]
) -> Iterator[Any]:
    """Dask itself gives a lost worker's tasks to another. Each carries its study, so that is not lost with a worker."""
    futures: deque[Any] = deque()
    threads, counted, manned = 0, -1e9, time.monotonic()
    try:
        while True:
            if time.monotonic() - counted > 1:  # workers may come and go
                had, threads, counted = threads or counted < 0, sum(client.nthreads().values()), time.monotonic()
                if threads:
                    manned = counted
                elif had:
                    say(f"waiting up to {_NO_WORKER_S:g} s for a Dask worker")
                if counted - manned > _NO_WORKER_S:
                    raise InputError(f"the scheduler at {address} has no workers. Start one: dask worker {address}")
            for task in islice(tasks, max(_AHEAD * max(threads, 1) - len(futures), 0)):
                futures.append(client.submit(_call, function, task, pure=False))
            if not futures:
                return
            try:
                done = futures[0].result(timeout=1)
            except TimeoutError:
                continue
            futures.popleft()
            yield done
    except InputError:
        raise
    except Exception as error:  # whatever went wrong on another machine arrives here
        raise InputError(
            f"the cluster at {address} failed ({type(error).__name__}: {str(error).partition(chr(10))[0][:200]}). "
            "Check that it is running, with this version of evlab on the scheduler and on every worker."
        ) from error
