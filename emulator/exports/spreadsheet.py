"""Text for CSV files, escaped so that a spreadsheet never runs it as a formula."""

import re
from collections.abc import Iterable

# Where the list separator is a semicolon, a cell also starts after one, whatever the quotes.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t]))(?=[\s\"]*[=+\-@＝＋－＠])")


def escape_formulas(text: str) -> str:
    """The text, with an apostrophe before whatever would start a formula."""
    return _FORMULA_START.sub("'", text)


def encoding_for(texts: Iterable[str]) -> str:
    """UTF-8. Excel needs a byte-order mark to see that, but it trips some other readers."""
    return "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
