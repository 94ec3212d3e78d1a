"""Say where the live page is."""

import sys

from wncs.emulator.terminal.console import plain


def print_page_address(url: str, warning: str | None, *, beside_json: bool = False) -> None:
    print("live page", plain(url), file=sys.stderr if beside_json else sys.stdout, flush=True)
    if warning:
        print("warning:", warning, file=sys.stderr, flush=True)
