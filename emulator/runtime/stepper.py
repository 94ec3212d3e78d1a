"""A whole system in one process, which is played a round or a few slots at a time."""

from __future__ import annotations

from wncs.emulator.runtime.local_transport import LocalTransport
from wncs.emulator.runtime.roles import Roles, RoleSettings
from wncs.emulator.runtime.round_driver import RoundDriver, block_slots
from wncs.emulator.support.interrupts import Interrupts
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.groups import Groups
from wncs.protocol.role import Round
from wncs.protocol.settings import Settings
from wncs.protocol.wire import ROLES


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
