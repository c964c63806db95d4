"""Run a notebook with nbgrader in a kernel of its own, in an empty folder and, given bubblewrap, in a sandbox."""

import asyncio
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode
from nbgrader.preprocessors import Execute

from evlab.errors import InputError
from evlab.readers.bundled import data_dir

_PACKAGE = Path(__file__).resolve().parents[1]
_SYSTEM = ["/usr", "/bin", "/lib", "/lib64", "/etc/alternatives", "/etc/fonts", "/etc/ld.so.cache"]
_QUIET = logging.Logger("evlab.marking", logging.CRITICAL)  # a student's failure is feedback, not our log


class _Manager(AsyncKernelManager):
    spec: KernelSpec
    kernel_spec = property(lambda self: self.spec)  # this Python, whatever kernels the machine has registered


def visible() -> list[Path]:
    """What the sandbox shows, read-only: the system's programs, this Python and evlab."""
    libraries = [path for path in sys.path if path.endswith("-packages")]
    pythons = [sys.prefix, sys.base_prefix, os.path.realpath(sys.base_prefix)]
    return [*map(Path, _SYSTEM + pythons + libraries), _PACKAGE, data_dir()]


def check_sandbox(private: list[Path]) -> None:
    """Refuse a sandbox that would show a private file, or that cannot start Python."""
    for path in private:
        if any(path.resolve().is_relative_to(shown.resolve()) for shown in visible()):
            raise InputError(f"{path}: is among Python's or the system's files, which students' code reads. Move it.")
    with tempfile.TemporaryDirectory() as home:
        trial = subprocess.run([*_sandbox(Path(home)), sys.executable, "-c", ""], capture_output=True, text=True)
    if trial.returncode:
        raise InputError(f"the sandbox cannot start: {trial.stderr.strip()}. See docs/marking.md for --no-sandbox.")


def execute(notebook: NotebookNode, timeout_s: int, sandbox: bool, **hooks: Any) -> None:
    """Fill in the notebook's outputs. A cell that fails or runs out of time does not stop the next."""
    with tempfile.TemporaryDirectory(prefix="evlab-", ignore_cleanup_errors=True) as home:
        environment = {name: os.environ[name] for name in ("PATH", "SYSTEMROOT", "LANG") if name in os.environ}
        environment |= dict.fromkeys(("HOME", "USERPROFILE", "TMPDIR", "TEMP"), home)
        environment |= {"PYTHONPATH": str(_PACKAGE.parent), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        manager = _Manager(connection_file=f"{home}/kernel.json", log=_QUIET)
        if os.name == "posix":  # files in place of ports, since the sandbox has no network
            manager.transport, manager.ip = "ipc", f"{home}/kernel"
        kernel = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        manager.spec = KernelSpec(
            argv=[*(_sandbox(Path(home)) if sandbox else []), *kernel],
            language="python",
            interrupt_mode="message" if sandbox else "signal",
        )
        runner = Execute(timeout=timeout_s, iopub_timeout=20, shutdown_kernel="immediate", log=_QUIET, **hooks)
        runner.nb, runner.km, runner.store_widget_state = notebook, manager, False
        silent = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        asyncio.run(runner.async_execute(cleanup_kc=True, cwd=home, env=environment, **silent))


def _sandbox(home: Path) -> list[str]:
    """No network, no other processes, no files but `visible`, and nothing to write but `home`."""
    words = ["bwrap", "--unshare-all", "--cap-drop", "ALL", "--die-with-parent", "--new-session"]
    words += ["--unsetenv", "JPY_PARENT_PID", "--proc", "/proc", "--dev", "/dev", "--tmpfs", "/tmp"]
    for path in visible():
        words += ["--ro-bind-try", str(path), str(path)]
    if (compiled := _PACKAGE / "powerflow" / "__pycache__").is_dir():  # numba reads no cache that it cannot write
        words += ["--bind", str(shutil.copytree(compiled, home / ".compiled")), str(compiled)]
    return [*words, "--bind", str(home), str(home), "--chdir", str(home)]
