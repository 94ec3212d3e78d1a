"""Headless Chromium, driven over its DevTools pipe, which needs no port and no driver."""

import itertools
import json
import os
import subprocess
import sys

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
    "--hide-scrollbars",
]

# Chromium reads commands from descriptor 3, and answers on 4.
LAUNCHER = (
    "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1);"
    " os.execv(sys.argv[1], sys.argv[1:])"
)


class Browser:
    def __init__(self, program, profile):
        flags = [
            *FLAGS,
            f"--user-data-dir={profile}",
            *[
                "--no-sandbox",
            ]
            * (os.geteuid() == 0),
        ]
        self._process = subprocess.Popen(
            [sys.executable, "-c", LAUNCHER, program, *flags, "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._ids, self._unread, self._session = itertools.count(1), b"", {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        self._process.stdin.close()
        try:
            self._process.wait(20)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def call(self, method, **params):
        request = {"id": next(self._ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != request["id"]:
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=1100, height=600):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._sent("Page.loadEventFired") or self.js("location.href") != path.as_uri():
            self._receive()
        self.settle()
        return self

    def js(self, expression):
        reply = self.call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def settle(self):
        self.js("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def texts(self, selector):
        return self.js(f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)")

    def drag(self, start, end):
        steps = (("mouseMoved", start), ("mousePressed", start), ("mouseMoved", end))
        for kind, (x, y) in (*steps, ("mouseReleased", end)):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)
        self.settle()

    def complaints(self):
        """Exceptions, console errors, and requests for anything but the page itself."""
        requests = [each["request"]["url"] for each in self._sent("Network.requestWillBeSent")]
        return [
            *self._sent("Runtime.exceptionThrown"),
            *(each for each in self._sent("Runtime.consoleAPICalled") if each["type"] == "error"),
            *(each for each in self._sent("Log.entryAdded") if each["entry"]["level"] == "error"),
            *(url for url in requests[1:] if not url.startswith("data:")),
        ]

    def _sent(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def _receive(self):
        while b"\0" not in self._unread:
            chunk = self._process.stdout.read1(1 << 20)
            assert chunk, "Chromium exited"
            self._unread += chunk
        text, self._unread = self._unread.split(b"\0", 1)
        self.events.append(json.loads(text))
        return self.events[-1]
