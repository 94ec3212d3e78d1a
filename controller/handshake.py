"""The controller's part in the handshake: from pilots to a plan, and an offer to each plant."""

from __future__ import annotations

from typing import NamedTuple

from wncs.controller.design import Assignment, Designer
from wncs.controller.design.plans.selection import Present
from wncs.controller.design.sharing.precoding import power_gain_of
from wncs.protocol.radio import bpsk
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.handshake import Offer
from wncs.protocol.radio.header import Header
from wncs.protocol.settings import Settings


class RoundPlan(NamedTuple):
    """What a round's design has decided. Each list has an entry for each plant."""

    assignments: list[Assignment]
    gains: list[float | None]  # the channels' power gains, where a pilot was heard

    @classmethod
    def of(
        cls, settings: Settings, designer: Designer, pilots: list[Packets], present: Present | None
    ) -> RoundPlan:
        """`present` is given if the selection reads the plants' states."""
        controller, rows = settings.controller, None
        if controller.uses_precoders:
            rows = bpsk.estimate_rows(pilots, controller.power_w, 2 * controller.antennas)
            heard = {i: power_gain_of(row) for i, row in rows.items()}
        else:
            coefficients = bpsk.estimate_coefficients(pilots, controller.power_w)
            heard = {i: h**2 for i, h in coefficients.items()}
        gains = list(map(heard.get, range(len(settings.plants))))
        return cls(designer.plan(gains, rows, present), gains)

    def offers(self, symbols: int) -> list[Offer]:
        """One for each actuator."""
        return [
            Offer(Header(i, 0, a.mode, symbols, a.g, a.closed_loop, a.turn), gain, a.power_w or 0.0)
            for i, (a, gain) in enumerate(zip(*self, strict=True))
        ]

    def payload_gains(self) -> list[float | None]:
        """The power gains that are left after precoding. Headers get the whole of `gains`."""
        return [given.power_gain or gain for given, gain in zip(*self, strict=True)]
