"""Check that each way to install evlab needs only wheels, and so no compiler, on every platform."""

import subprocess
import sys
from itertools import product
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLATFORMS = ("x86_64-manylinux_2_28", "x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-apple-darwin")
INSTALLS = {
    "student": [],
    "last lesson": ["--extra", "simbench"],
    "lecturer": ["--extra", "teach"],
    "pinned": ["--extra", "dev", "--constraint", "constraints.txt"],
}


def resolve(platform: str, *arguments: str, requirements: str | None = None) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-header", "--no-annotate"]
    command += ["--python-version", "3.11", "--python-platform", platform, *arguments]
    return subprocess.run(command, cwd=ROOT, input=requirements, capture_output=True, text=True)


def fault(platform: str, install: str) -> str:
    """Why this install needs more than wheels, or nothing if it does not.

    The versions are first chosen as an installer chooses them. Asked for wheels only from the start, uv would go back
    to older versions that have one, which a user's install does not do.
    """
    run = resolve(platform, "pyproject.toml", *INSTALLS[install])
    if not run.returncode:
        run = resolve(platform, "-", "--only-binary", ":all:", requirements=run.stdout)
    return (run.stderr.strip() or "uv failed") if run.returncode else ""


if __name__ == "__main__":
    faults = {each: fault(*each) for each in product(PLATFORMS, INSTALLS)}
    for (platform, install), why in faults.items():
        print(f"{platform}, {install}: {why or 'wheels only'}")
    sys.exit(any(faults.values()))
