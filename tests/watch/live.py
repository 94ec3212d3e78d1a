"""A `wncs` command that serves a live page, and a browser to work it. The benchmark and the
README's recording use these too."""

import base64
import contextlib
import fcntl
import json
import signal
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from report.chromium import Browser

from wncs.emulator import Scenario, run

WNCS = [sys.executable, "-m", "wncs.emulator"]
PATIENCE_S = 100


def hear_ctrl_c():
    """Restore SIGINT, which a shell's background job ignores and its children would too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def run_under_way(scenario, folder, *options):
    """A paced run with no page of its own, from the moment at which it takes faults."""
    Scenario(**scenario).save(f"{folder}.toml")
    command = [*WNCS, "run", f"{folder}.toml", "--pace=1", "--out", folder, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, preexec_fn=hear_ctrl_c) as process:
        try:
            while not Path(folder, "address").exists():
                assert process.poll() is None
                time.sleep(0.05)
            yield process
        finally:
            process.kill()


class Playback:
    """A finished run's folder, to which the events come again when the test says so."""

    def __init__(self, scenario, folder, rounds):
        self.result = run(scenario, engine="local", out=folder)
        path = Path(folder, "events.jsonl")
        self._rest = path.read_bytes()
        self._events = path.open("wb", buffering=0)
        fcntl.flock(self._events, fcntl.LOCK_EX)
        self.play_until(rounds)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._events.close()

    def play_until(self, rounds=None):
        """By default until the run has ended."""
        end = len(self._rest)
        if rounds:
            last = self._rest.index(b'"event":"round","round":%d,' % (rounds - 1))
            end = self._rest.index(b"\n", last) + 1
        self._events.write(self._rest[:end])
        self._rest = self._rest[end:]


class Served:
    def __init__(self, *arguments, **options):
        self.process = subprocess.Popen(
            [*WNCS, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=hear_ctrl_c,
            **options,
        )
        line = self.process.stdout.readline()
        assert line.startswith("live page "), line + self.finish()[1]
        self.url = line.split()[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()

    def family(self):
        own = psutil.Process(self.process.pid)
        return [own, *own.children(recursive=True)]

    def finish(self):
        """Its exit status, and all that it has printed since the address."""
        output = self.process.communicate(timeout=PATIENCE_S)
        return self.process.returncode, "".join(output)

    def ask(self, path, body=None, headers=None):
        """The status and the content. A path that starts with a slash has no token."""
        parts = urlsplit(self.url)
        connection = HTTPConnection(parts.netloc, timeout=PATIENCE_S)
        path = path if path.startswith("/") else parts.path + path
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        try:
            connection.request("GET" if body is None else "POST", path, content, headers or {})
            answer = connection.getresponse()
            is_json = answer.getheader("Content-Type") == "application/json"
            return answer.status, json.load(answer) if is_json else answer.read()
        finally:
            connection.close()

    def until(self, condition, query=""):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition(state := self.ask(f"state?{query}")[1]):
            assert time.monotonic() < deadline_s, state
            time.sleep(0.05)
        return state

    def until_fired(self, name):
        self.until(lambda state: any(f["name"] == name and f["fired"] for f in state["faults"]))


class Page(Browser):
    def visit(self, url, width=1100, height=800):
        self.resize(width, height)
        self.events.clear()
        assert not self.call("Page.navigate", url=url).get("errorText"), "the run is already over"
        while self.js("location.href") != url or self.js("document.readyState") != "complete":
            self._receive()

    @contextlib.contextmanager
    def new_tab(self):
        """Work in the tab in which a link has just opened the report, and then close it."""
        own, self._session = self._session, {}
        while not (
            tabs := [
                {"targetId": each["targetId"]}
                for each in self.call("Target.getTargets")["targetInfos"]
                if each["url"].startswith("blob:") and " · " in each["title"]
            ]
        ):
            time.sleep(0.1)
        self._session = self.call("Target.attachToTarget", flatten=True, **tabs[0])
        try:
            yield
        finally:
            self._session = {}
            self.call("Target.closeTarget", **tabs[0])
            self._session = own
            self.call("Page.bringToFront")

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def until(self, expression):
        return self.js(
            f"""new Promise((done, fail) => {{
              const look = () => {{
                const value = {expression};
                value ? done(value) : setTimeout(look, 50);
              }};
              setTimeout(() => fail(new Error(document.body.innerText)), {PATIENCE_S * 1000});
              look();
            }})"""
        )

    def until_text(self, selector, text):
        elements = f"[...document.querySelectorAll({selector!r})]"
        self.until(f"{elements}.some(each => each.textContent.includes({json.dumps(text)}))")

    def middle_of(self, selector):
        self.until(f"!!document.querySelector({selector!r})")
        return self.js(
            f"""{{ const node = document.querySelector({selector!r});
            node.scrollIntoView({{block: "nearest"}});
            const box = node.getBoundingClientRect();
            [box.x + box.width / 2, box.y + box.height / 2] }}"""
        )

    def press(self, selector):
        """With the mouse, so that it must be in sight and enabled.

        The page may move between aiming and clicking. Such a click is swallowed, and made again.
        """
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            x, y = self.middle_of(selector)
            self.js(
                f"""window.aim = {{ hit: false, stop: new AbortController() }};
                addEventListener("click", (event) => {{
                  aim.hit ||= document.querySelector({selector!r})?.contains(event.target);
                  if (!aim.hit) event.preventDefault(), event.stopPropagation();
                }}, {{ capture: true, signal: aim.stop.signal }})"""
            )
            for kind in ("mouseMoved", "mousePressed", "mouseReleased"):
                mouse = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}
                self.call("Input.dispatchMouseEvent", **mouse)
            if self.js("aim.stop.abort(), aim.hit"):
                return
            assert time.monotonic() < deadline_s, f"{selector} is disabled or covered"

    def tab(self):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key="Tab", windowsVirtualKeyCode=9)

    def reload(self):
        self.events.clear()
        self.call("Page.reload")
        while not self._sent("Page.loadEventFired"):
            self._receive()

    def fill(self, selector, value):
        self.js(
            f"""{{ const field = document.querySelector({selector!r});
            field.value = {json.dumps(value)};
            field.dispatchEvent(new Event("input")); }}"""
        )

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot", optimizeForSpeed=True)["data"])
