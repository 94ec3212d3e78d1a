"""Where `wncs` and `python -m wncs.emulator` start."""

import sys


def main() -> int:
    try:  # even the imports are in here, since Ctrl-C may come at once
        import signal

        from wncs.emulator.support.interrupts import signals_as_ctrl_c

        with signals_as_ctrl_c():
            from wncs.emulator.cli import main as run_command

            status = run_command()
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback while Python shuts down
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return status


if __name__ == "__main__":
    sys.exit(main())
