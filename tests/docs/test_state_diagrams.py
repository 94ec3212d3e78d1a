import re
from pathlib import Path

from wncs.actuator import handshake as receiver
from wncs.controller import handshake as sender


def test_the_docs_draw_exactly_the_transitions_of_the_code():
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
    diagrams = re.findall(r"stateDiagram-v2\n(.*?)```", page, re.DOTALL)
    for diagram, table in zip(diagrams, (sender.TRANSITIONS, receiver.TRANSITIONS), strict=True):
        arrows = {
            (re.sub("[- ]", "_", state), re.sub("[- ]", "_", following), trigger)
            for (state, trigger), following in table.items()
        }
        assert set(re.findall(r"(\w+) --> (\w+): (.*)", diagram)) == arrows
