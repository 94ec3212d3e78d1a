"""One offline HTML page about a run, or two runs side by side."""

from wncs.emulator.report.page import write_report

__all__ = ["write_report"]
