"""Run the command line as ``python -m psnn``."""

import sys

from psnn.cli import main

if __name__ == "__main__":
    sys.exit(main())
