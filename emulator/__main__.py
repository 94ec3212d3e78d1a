"""`python -m wncs.emulator` is the same as `wncs`."""

import sys

from wncs.emulator.cli import main

if __name__ == "__main__":
    sys.exit(main())
