"""Warnings of runs that look fine and are not. Each names the cause and the fix."""

from wncs.emulator.results.warnings.expected import before_run, without_run
from wncs.emulator.results.warnings.measured import after_run

__all__ = ["after_run", "before_run", "without_run"]
