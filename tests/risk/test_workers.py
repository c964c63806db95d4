"""Real processes, and a real Dask cluster on loopback."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor

import psutil
import pytest

import evlab
from evlab import InputError, workers
from evlab.writers.journal import Journal

DAYS = 60
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def alone(run, tmp_path):
    run(tmp_path / "alone", DAYS)
    return (tmp_path / "alone" / "risk.csv").read_bytes()


@pytest.fixture
def on_day(monkeypatch):
    """Call a function once, when that day is about to be written."""

    def on_day(day, action):
        append = Journal.append

        def appending(journal, lines):
            if lines[0].startswith(f"{day},"):
                action()
            append(journal, lines)

        monkeypatch.setattr(Journal, "append", appending)

    return on_day


@pytest.mark.full
def test_two_processes_write_the_same_table_though_one_is_killed(run, alone, on_day, tmp_path, capsys):
    before, pool = set(psutil.Process().children()), []

    def kill_one():
        pool.extend(p for p in set(psutil.Process().children()) - before if "popen_loky" in " ".join(p.cmdline()))
        pool[0].kill()
        psutil.wait_procs(pool, timeout=30)  # the pool stops the other when it notices

    on_day(20, kill_one)
    run(tmp_path / "two", DAYS, workers=2, progress=True)
    assert (tmp_path / "two" / "risk.csv").read_bytes() == alone
    assert len(pool) == 2
    shown = capsys.readouterr().err
    assert "a worker was lost" in shown
    assert f"{DAYS}/{DAYS}" in shown


def test_processes_that_keep_dying_end_the_run(run, monkeypatch):
    def submit(*_):
        raise BrokenExecutor

    monkeypatch.setattr("loky.ProcessPoolExecutor.submit", submit)
    with pytest.raises(InputError, match="died 4 times in a row"):
        run(None, workers=2)


@pytest.fixture
def dask(tmp_path):
    """Starts `dask scheduler` or `dask worker`, and stops them all afterwards."""
    started = []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", "scheduler.json"]
        started.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def wait_for_address(path):
    deadline = time.monotonic() + 120
    while True:
        try:
            return json.loads(path.read_text(encoding="utf-8"))["address"]
        except (OSError, ValueError):
            assert time.monotonic() < deadline
            time.sleep(0.1)


@pytest.mark.full
def test_dask_writes_the_same_table_though_a_worker_is_killed(run, alone, on_day, dask, plate, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    scheduler = dask("scheduler", "--port", "0")
    address = wait_for_address(tmp_path / "scheduler.json")
    assert address.startswith("tcp://127.0.0.1:")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="has no workers"):
        patch.setattr(workers, "_NO_WORKER_S", 0.5)
        run(None, scheduler=address)

    crew = {process.pid: process for process in [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]}
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        pids = client.run(lambda: __import__("os").getpid())

        def kill_one_that_holds_days():
            while not (busy := [name for name, keys in (client.processing() | client.has_what()).items() if keys]):
                time.sleep(0.01)
            crew[pids[busy[0]]].kill()

        on_day(20, kill_one_that_holds_days)
        run(tmp_path / "dask", DAYS, scheduler=address)
        assert len(client.nthreads()) == 1
    assert (tmp_path / "dask" / "risk.csv").read_bytes() == alone

    for name, address_or_none in (("here", None), ("there", address)):
        run(tmp_path / name, 2, study=evlab.load_study(plate), schedules={}, operate=True, scheduler=address_or_none)
    assert (tmp_path / "there" / "risk.csv").read_bytes() == (tmp_path / "here" / "risk.csv").read_bytes()

    monkeypatch.setattr(workers, "_CONNECT_S", 2)
    on_day(4, scheduler.kill)
    with pytest.raises(InputError, match=r"the cluster at .* failed"):
        run(tmp_path / "cut", DAYS, scheduler=address)
    assert alone.startswith(kept := (tmp_path / "cut" / "risk.partial.csv").read_bytes())
    assert kept.count(b"\n") > 6


def test_an_unreachable_scheduler_is_named(run, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.3)
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at {address}"):
            run(None, scheduler=address)


def test_the_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        run(None, scheduler="tcp://127.0.0.1:8786")
