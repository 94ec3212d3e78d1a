"""A radio link in the payload: from a frame that is sent to one that is received, either way."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wncs.channel.kernel import Channel, LinkBlock
from wncs.channel.link_faults import Impairments, SlotFaults
from wncs.channel.medium import Medium
from wncs.channel.noise import LinkDraws
from wncs.protocol.frames import Received, Sent
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.records import NO_FLAGS, NO_FLOATS, Flags, Floats, Records
from wncs.protocol.role import PackedFirings, Round, Signals
from wncs.protocol.slot_codes import WAS_SENT


class Path(NamedTuple):
    """What one sender has to carry to one receiver."""

    width: int  # the values in a sample, each of which has a channel use of its own
    sample_slots: int = 1
    applies_late: bool = False


class LinkTotals(NamedTuple):
    """A round's figures for each path."""

    energy: list[float]  # the sum of v², in W
    delivered: list[int]
    served: list[int]  # the symbols in which it had a slot of a shared medium


class RadioLink:
    """Knows nothing of who sends. `draws` has its noise, and `faults` are those of its target."""

    def __init__(
        self,
        paths: Sequence[Path],
        frames: tuple[Records[Sent], Records[Received]],
        draws: LinkDraws,
        faults: SlotFaults,
        medium: Medium | None = None,
        is_fast: bool = False,
        has_quadrature: bool = False,
    ) -> None:
        self._sent, self._received = frames[0].for_block, frames[1].for_block
        self._draws, self._faults, self._medium = draws, faults, medium
        self._is_fast, self._has_quadrature = is_fast, has_quadrature
        self._floats, self._codes = Buffers(np.float64), Buffers(np.uint8)
        self._channels = Records(Channel, len(paths))
        self._fields = fields = {
            name: self._channels.array[name] for name in Channel.__annotations__
        }
        for name, column in zip(Path._fields, zip(*paths, strict=True), strict=True):
            fields[name][:] = column
        self._widths, self._n_values = fields["width"].copy(), int(fields["width"].sum())
        self._firsts = fields["first_value"][:] = np.cumsum(self._widths) - self._widths
        fields["has_quadrature"][:], fields["varies"][:] = has_quadrature, is_fast
        self._initial = self._channels.save()

    def open_round(self, round: Round, coefficients: Floats) -> None:
        """`coefficients` has each path's H, or in fast fading its σh. Open its faults first."""
        self._round = round.number
        self._channels.restore(self._initial)
        self._fields["H"][:] = self._H = coefficients
        self._is_scaled = any(fault.scales for fault in self._faults.acting)
        if rows := self._faults.rows:
            self._fields["faulted"][rows] = True
            self._fields["varies"] |= self._is_scaled

    def prepare_block(self, first: int, slots: int, time: int) -> LinkBlock:
        """`time` is the plants' time in the slot `first`."""
        number, floats, count = self._round, self._floats, len(self._widths)
        z = self._draws.noise(number, first, floats.get("z", self._n_values, slots))
        h = z_quadrature = v_quadrature = r_quadrature = NO_FLOATS
        if self._has_quadrature:
            z_quadrature = floats.get("z_quadrature", count, slots)
            self._draws.noise(number, first, z_quadrature, "quadrature noise")
            v_quadrature = floats.get("v_quadrature", slots, count)
            r_quadrature = floats.get("r_quadrature", slots, count)
        if self._is_fast:
            h = self._draws.fast_fading(number, first, slots)
            h *= self._H[:, None]
        self._span = (first, slots, time)
        if effects := self._faults.effects(first, slots, awaits_senders=True):
            self._add_errors(effects, z, z_quadrature)
            if self._is_scaled:
                h = effects.scale * (h if self._is_fast else self._H[:, None])
        self._block = LinkBlock(
            channels=self._channels.for_block,
            sent=self._sent,
            received=self._received,
            medium=self._medium.block(first, slots) if self._medium else None,
            is_plain=not (effects or self._is_fast or self._has_quadrature),
            time=time,
            H=h,
            z=z,
            z_quadrature=z_quadrature,
            injected=effects.injected if effects else NO_FLAGS,
            line=self._faults.delay_line(),
            v=floats.get("v", slots, self._n_values),
            r=floats.get("r", slots, self._n_values),
            v_quadrature=v_quadrature,
            r_quadrature=r_quadrature,
            arrival=self._codes.get("arrival", slots, count),
        )
        return self._block

    def revise_block(self, played: int, online: Flags | None) -> tuple[LinkBlock | None, int]:
        """As `Role.revise_block`. A firing counts only if something was sent, which shows late."""
        links = [self._faults, *([self._medium.grant_faults] if self._medium else [])]
        present = None if online is None else online[:, None]
        ran_out = [link.count_firings(played, self._was_sent, present) for link in links]
        block = self.prepare_block(*self._span) if any(ran_out) else None
        return block, min(link.slots_within_counts(played) for link in links)

    def _was_sent(self, slots: slice = slice(None)) -> Flags:
        return (self._block.arrival[slots].T & WAS_SENT).astype(bool)

    def finish_block(self, online: Flags | None) -> tuple[Signals, list[PackedFirings]]:
        """The paths that are not `online` are recorded as zeros. None means that all are."""
        block = self._block
        signals: Signals = {"v": block.v, "r": block.r}
        if self._has_quadrature:
            signals |= {"v_quadrature": block.v_quadrature, "r_quadrature": block.r_quadrature}
        signals["arrival"] = block.arrival
        if online is not None:
            for name, signal in signals.items():
                signal[:, np.repeat(~online, self._widths if name in ("v", "r") else 1)] = 0
        on_grants = self._medium and self._medium.grant_faults
        if not (self._faults.acting or (on_grants and on_grants.acting)):
            return signals, []
        was_sent = self._was_sent()
        firings = self._faults.firings(was_sent, None if online is None else online[:, None])
        return signals, firings + (on_grants.firings(was_sent) if on_grants else [])

    def totals(self) -> LinkTotals:
        return LinkTotals._make([self._fields[name].tolist() for name in LinkTotals._fields])

    def _add_errors(self, effects: Impairments, z: Floats, z_quadrature: Floats) -> None:
        z[self._firsts] += effects.added
        for i in range(1, self._widths.max()):
            has_it = self._widths > i
            z[self._firsts[has_it] + i] += self._faults.added_to_value(i)[has_it]
        if self._has_quadrature:
            z_quadrature += effects.added_quadrature
