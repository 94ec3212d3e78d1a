"""The transport of a process that has all four roles, so that nothing needs to be sent."""

from __future__ import annotations

from typing import Any, NamedTuple

from wncs.emulator.runtime.symbol_loop import Blocks, play_slots
from wncs.emulator.runtime.uncompiled import PythonViews
from wncs.emulator.support.interrupts import Interrupts
from wncs.protocol.kernels.records import Form, kernel
from wncs.protocol.radio.messages import HandshakeMessage
from wncs.protocol.wire import ROLES, BadMessageError


class LocalLink(NamedTuple):
    """The roles share their frames, so there is nothing to move."""

    unused: int = 0  # numba has no empty NamedTuple

    @kernel
    def send(self, hop: int, tick: int) -> None:
        pass

    @kernel
    def receive(self, hop: int, tick: int) -> None:
        pass


class LocalTransport:
    """The `Transport` of a process that has every role and no clock."""

    def __init__(self, form: Form, interrupts: Interrupts, is_compiled: bool = True) -> None:
        self._play_slots = _play_uncompiled
        if is_compiled:
            from wncs.emulator.runtime.compiled_loop import compiled_loop

            self._play_slots = compiled_loop(LocalLink, ROLES, form, is_timed=False)
        self._link, self._interrupts = LocalLink(), interrupts

    def send(self, message: HandshakeMessage) -> None:
        raise AssertionError(f"there is no role {message.to}")

    def receive(self) -> HandshakeMessage:
        raise AssertionError("the handshake has stopped before its end")

    def drop(self, error: BadMessageError) -> None:
        raise error

    def play(self, blocks: Blocks, start: int, end: int, opens_round: bool) -> None:
        self._interrupts.check()
        self._play_slots(self._link, *blocks, start, end, opens_round)


def _play_uncompiled(*arguments: Any) -> None:
    viewed: list[Any] = list(map(PythonViews().view, arguments))
    play_slots(*viewed)
