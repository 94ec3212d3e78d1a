import re
from pathlib import Path

from wncs.protocol.radio.handshake import RECEIVER_TRANSITIONS, SENDER_TRANSITIONS


def test_the_docs_draw_exactly_the_transitions_of_the_code():
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
    diagrams = re.findall(r"stateDiagram-v2\n(.*?)```", page, re.DOTALL)
    for diagram, table in zip(diagrams, (SENDER_TRANSITIONS, RECEIVER_TRANSITIONS), strict=True):
        arrows = {
            (re.sub("[- ]", "_", state), re.sub("[- ]", "_", following), trigger)
            for (state, trigger), following in table.items()
        }
        assert set(re.findall(r"(\w+) --> (\w+): (.*)", diagram)) == arrows
