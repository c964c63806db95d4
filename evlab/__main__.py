"""`python -m evlab` is the `evlab` command."""

import sys

from evlab.cli import main

if __name__ == "__main__":
    sys.exit(main())
