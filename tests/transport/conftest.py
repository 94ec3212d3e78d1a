"""Runs on loopback whose nodes the tests start."""

import asyncio
import contextlib
import socket
import sys

import pytest

from wncs.emulator import Scenario, run_async
from wncs.emulator.cli import main


class Lab:
    """Starts runs and nodes, and ends whatever a test leaves going."""

    def __init__(self, capsys):
        self.scenario = Scenario(
            run={"rounds": 3, "symbols": 40}, plants=[{"name": "arm"}, {"name": "belt"}]
        )
        self.events = []
        self.address = None
        self.running = None
        self._capsys = capsys
        self._news = asyncio.Event()
        self._processes = []

    async def listen(self, scenario=None, listen="127.0.0.1:0", **options):
        """Start a run, and return once it waits for nodes."""
        self.events.clear()
        self.running = asyncio.create_task(
            run_async(scenario or self.scenario, listen=listen, on_event=self._hear, **options)
        )
        self.running.add_done_callback(lambda _: self._news.set())
        self.address = (await self.event("waiting"))["address"]

    async def event(self, kind, where=lambda event: True):
        while not (found := [e for e in self.events if e["event"] == kind and where(e)]):
            assert not self.running.done(), f"no {kind} in {self.running.result().events()}"
            self._news.clear()
            await self._news.wait()
        return found[0]

    async def node(self, *arguments):
        return await self.wncs("node", *arguments, "--join", self.address)

    async def wncs(self, *arguments):
        return await self.spawn(sys.executable, "-m", "wncs.emulator", *arguments)

    async def spawn(self, *command):
        process = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.PIPE)
        self._processes.append(process)
        return process

    def node_says(self, *arguments, status=2):
        """What `wncs node` tells its user. The coordinator has a thread, so this may block."""
        assert main(["node", *map(str, arguments), "--join", self.address]) == status
        return self._capsys.readouterr().err

    async def assert_local_digest(self, *nodes):
        result = await self.running
        expected = await run_async(result.scenario, engine="local")
        assert (result.status, result.digest) == ("completed", expected.digest)
        assert [await node.wait() for node in nodes] == [0] * len(nodes)
        return result

    async def stop(self):
        if self.running:
            self.running.cancel()
            await asyncio.gather(self.running, return_exceptions=True)
        for process in self._processes:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    def _hear(self, event):
        self.events.append(event)
        self._news.set()


@pytest.fixture
async def lab(capsys, monkeypatch):
    monkeypatch.delenv("WNCS_KEY", raising=False)
    made = Lab(capsys)
    yield made
    await made.stop()


@pytest.fixture
def placeholder():
    """A listening port that is not a run's, until it is closed."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        yield server
