"""Put the page together, and write it."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.chart_data import chart_data
from wncs.emulator.report.comparison import Comparison
from wncs.emulator.report.comparison_section import comparison_headline, comparison_section
from wncs.emulator.report.encodings import script_json
from wncs.emulator.report.markup import joined, tag
from wncs.emulator.report.timing_section import emulated_time, wall_time
from wncs.emulator.report.verdict_section import headline, verdict_section
from wncs.emulator.results.judge.findings import Grade
from wncs.emulator.results.result import RunResult
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import write_whole

SHARED_SCRIPTS = ("text", "plots", "signals")
_SECTION_SCRIPTS = ("marks", "table", "state", "loops", "rounds", "slots", "handshake", "timing")
_SCRIPTS = (*SHARED_SCRIPTS, "data", *_SECTION_SCRIPTS, "main")
_SIGNATURE = b'<meta name="generator" content="wncs report">'


def write_report(results: Sequence[RunResult], path: Path) -> None:
    """Write the report of one run, or the comparison of two, in place of any file at `path`."""
    content = report_html(results)
    write_whole({Path(path): lambda file: file.write(content)})


def report_html(results: Sequence[RunResult]) -> bytes:
    if len(results) not in (1, 2):
        raise InputError(f"a report takes one run, or two to compare, not {len(results)}")
    return _render([Analysis(result) for result in results]).encode(errors="replace")


def is_report(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _SIGNATURE in file.read(200)
    except OSError:
        return False


def _render(runs: list[Analysis]) -> str:
    if len(runs) == 1:
        difference, title, opening = None, headline(runs[0]), verdict_section(runs[0], None)
    else:
        comparison = Comparison(*runs)
        difference, title = comparison.difference, comparison_headline(comparison)
        opening = joined(comparison_section(comparison), map(verdict_section, runs, "AB"))
    data = chart_data(runs, difference)
    data["grades"] = [[grade.name.lower(), grade.words] for grade in Grade]
    return Template(asset("page.html")).substitute(
        title=joined(title, " · ", " and ".join(run.title for run in runs)),
        style=asset("page.css"),
        opening=opening,
        emulated_time=joined(map(emulated_time, runs, (0, 1))),
        wall_time=joined(map(wall_time, runs, (0, 1))),
        digests=joined(
            tag("p", tag("bdi", run.title), f" · digest {run.result.digest or 'none'}")
            for run in runs
        ),
        data=script_json(data),
        plotly=plotly_script(),
        script="\n".join(asset(f"{name}.js") for name in _SCRIPTS),
    )


def plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")


def asset(name: str) -> str:
    return (files("wncs.emulator.report") / name).read_text("utf-8")
