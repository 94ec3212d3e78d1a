"""Where `wncs` and `python -m wncs.emulator` start."""

import sys


def main() -> int:
    try:
        from wncs.emulator.cli import main as run_command
    except KeyboardInterrupt:  # a traceback of our imports would tell the user nothing
        return 130
    return run_command()


if __name__ == "__main__":
    sys.exit(main())
