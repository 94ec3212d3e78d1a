"""A whole system in one process, which is played a round or a few slots at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

from wncs.emulator.runtime.roles import Roles, RoleSettings
from wncs.emulator.runtime.round_driver import RoundDriver, block_slots
from wncs.emulator.runtime.symbol_loop import Blocks, play_slots
from wncs.emulator.runtime.uncompiled import PythonViews
from wncs.emulator.support.interrupts import Interrupts
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.groups import Groups
from wncs.protocol.kernels.records import Form, kernel
from wncs.protocol.radio.messages import HandshakeMessage
from wncs.protocol.role import Round
from wncs.protocol.settings import Settings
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


class Stepper:
    """Call `open_round`, and go through `play` until the round's symbols are played.

    The results do not depend on how many slots are played at a time. Between two calls, `frames`
    holds what crossed each hop in the last slot, and the samples that follow it.
    """

    def __init__(
        self, settings: Settings, interrupts: Interrupts | None = None, is_compiled: bool = True
    ) -> None:
        self._run, self._block_slots = settings.run, block_slots(settings)
        self.groups = Groups(len(settings.plants), len(settings.plants))
        own = RoleSettings.of(settings, ROLES, self.groups.members(0))
        transport = LocalTransport(own.form, interrupts or Interrupts(), is_compiled)
        resets = settings.run.between_rounds == BetweenRounds.RESET
        self._roles = Roles(own, self.groups, 0, resets, is_compiled)
        self._driver = RoundDriver(self._roles, transport, stopwatch=None)
        self.play, self.frames = self._driver.play, self._roles.frames
        self._number = self._tick = 0

    def open_round(self) -> None:
        """Play the handshake of the next round."""
        self._roles.keep_rounds(self._number, self._number)
        round = Round(self._number, self._tick, self._run.symbols, online=(0,))
        payload = self._driver.open_round(round, self._block_slots)
        self._number, self._tick = round.number + 1, payload.first_tick + round.symbols

    def close(self) -> None:
        self._roles.close()
