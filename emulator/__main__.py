"""Where `wncs` and `python -m wncs.emulator` start."""

import sys


def main() -> int:
    try:
        from wncs.emulator import cli
    except KeyboardInterrupt:  # a traceback of our imports would tell the user nothing
        return 130
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
