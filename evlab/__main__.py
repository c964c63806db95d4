"""`python -m evlab` is the `evlab` command."""

import sys

from evlab.commands.cli import run

if __name__ == "__main__":
    sys.exit(run())
