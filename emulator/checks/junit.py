"""Test results as JUnit XML, which CI servers read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from wncs.emulator.support.files import write_whole

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class JUnitCase(NamedTuple):
    """One test. It passed if it has neither `failure` nor `skipped`."""

    name: str
    duration_s: float = 0.0
    failure: str = ""  # its first line is the message that lists show
    skipped: str = ""  # the reason
    output: str = ""


def write_junit(path: Path, suite: str, cases: Sequence[JUnitCase]) -> None:
    """Write the file whole, in place of any that is there."""
    totals = {
        "tests": str(len(cases)),
        "failures": str(sum(bool(case.failure) for case in cases)),
        "errors": "0",
        "skipped": str(sum(bool(case.skipped) for case in cases)),
        "time": f"{sum(case.duration_s for case in cases):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    parent = _add(root, "testsuite", name=suite, **totals)
    for case in cases:
        time = f"{case.duration_s:.3f}"
        element = _add(parent, "testcase", classname=suite, name=case.name, time=time)
        if case.failure:
            _add(element, "failure", case.failure, message=case.failure.splitlines()[0])
        if case.skipped:
            _add(element, "skipped", message=case.skipped)
        if case.output:
            _add(element, "system-out", case.output)
    ElementTree.indent(root)
    content = ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
    write_whole({path: lambda file: file.write(content)})


def _add(
    parent: ElementTree.Element, tag: str, text: str = "", **attributes: str
) -> ElementTree.Element:
    legal = {name: _NOT_XML.sub("\ufffd", value) for name, value in attributes.items()}
    element = ElementTree.SubElement(parent, tag, legal)
    element.text = _NOT_XML.sub("\ufffd", text)
    return element
