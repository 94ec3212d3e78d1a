"""Make reports, and read them as text."""

from html.parser import HTMLParser

from wncs.emulator import run
from wncs.emulator.report import write_report

ARM = {"name": "arm", "a": 1.5, "power_gain": 1e-4}
BELT = {"name": "belt", "a": 1.2, "power_gain": 4e-4}
CART = {
    "name": "cart",
    "a": [[1.1, 0.1], [0.0, 1.05]],
    "b": [0.0, 1.0],
    "disturbance_covariance": [[0.01, 0.0], [0.0, 0.01]],
}


def ran(*plants, out=None, rounds=6, symbols=100, trace=True, **tables):
    settings = {"rounds": rounds, "symbols": symbols, "trace": trace}
    scenario = {"run": settings, "plants": list(plants or (ARM, BELT)), **tables}
    return run(scenario, out=out, engine="local")


def written(folder, *results):
    write_report(results, folder / "report.html")
    return folder / "report.html"


class Opening(HTMLParser):
    """What a reader sees above the charts, with no script run."""

    def __init__(self, folder, *results):
        super().__init__()
        self.text, self._texts, self._open = "", {}, []
        page = written(folder, *results).read_text("utf-8")
        self.feed(page[page.index("<header>") : page.index("</header>")])

    def handle_starttag(self, tag, attrs):
        self._open.append(tag)
        self._texts.setdefault(tag, []).append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        self.text += data
        for tag in set(self._open):
            self._texts[tag][-1] += data

    def all(self, tag):
        return self._texts.get(tag, [])

    @property
    def headline(self):
        (only,) = self.all("h1")
        return only

    def card(self, name):
        (only,) = [text for text in self.all("article") if text.startswith(f"{name} ")]
        return only
