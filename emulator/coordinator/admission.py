"""Answer a node's `hello`: welcome it, refuse it, or first check on the node it would replace."""

from __future__ import annotations

import secrets
import time
from typing import NamedTuple

import zmq

from wncs.actuator.handshake import FEATURES
from wncs.emulator.coordinator.node_registry import (
    JoinedNode,
    NodeEntry,
    NodeRegistry,
    RefusalError,
    read_hello,
)
from wncs.emulator.coordinator.router import Peer, Router
from wncs.emulator.coordinator.shared_memory import SharedMemory
from wncs.emulator.node.messages import Hello, PlantWelcome, Refusal, Welcome
from wncs.emulator.runtime.options import Options
from wncs.emulator.runtime.roles import RoleSettings
from wncs.emulator.runtime.round_driver import block_slots
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.settings import Settings
from wncs.protocol.wire import TURN_BITS, Message

_MOST_WAITING_CLAIMS = 1024
_IN_FLIGHT_S = 0.3  # a dead node's last message may come this long after its successor's hello


class _Claim(NamedTuple):
    hello: Hello
    made_s: float


class Admission:
    """Answers each `hello`.

    If the requested place is taken, the answer waits until its holder proves to be alive or lost.
    """

    def __init__(
        self,
        settings: Settings,
        options: Options,
        timeout_s: float,
        registry: NodeRegistry,
        router: Router,
        memory: SharedMemory | None,
    ) -> None:
        self._settings, self._options, self._timeout_s = settings, options, timeout_s
        self._registry, self._router, self._memory = registry, router, memory
        self._run = secrets.token_hex(8)
        self._link_key = zmq.curve_keypair() if router.uses_keys else None
        self._claims: dict[Peer, _Claim] = {}
        self.first_turn = (1 + secrets.randbelow((1 << 20) - 1)) << TURN_BITS
        self.refusals: list[str] = []

    def greet(self, peer: Peer, message: Message) -> None:
        if peer in self._registry.by_peer or len(self._claims) >= _MOST_WAITING_CLAIMS:
            return
        try:
            self._consider(peer, _Claim(read_hello(message), time.monotonic()))
        except RefusalError as refusal:
            self._refuse(peer, refusal)

    def review_claims(self) -> None:
        claims, self._claims = self._claims, {}
        for peer, claim in claims.items():
            try:
                self._consider(peer, claim)
            except RefusalError as refusal:
                self._refuse(peer, refusal)

    def _consider(self, peer: Peer, claim: _Claim) -> None:
        is_private = peer.socket is self._router.private
        entry = self._registry.claimed_by(claim.hello, self._run, is_private)
        if entry.node and claim.hello.plant is not None and self._can_move(entry.node):
            del self._registry.by_peer[entry.node.peer]
            self._router.send(entry.node.peer, Message("dismissed", "node", turn=self.first_turn))
            entry.node = None
        if entry.node is None and entry.is_external_plant:
            self._seat(peer, claim.hello, entry, self._welcome_plant(entry))
        elif entry.node is None:
            self._seat(peer, claim.hello, entry, self._welcome(claim.hello, entry, is_private))
        elif entry.node.heard_s < claim.made_s + _IN_FLIGHT_S:
            self._claims[peer] = claim  # it may be the successor of a node that has just died
        else:
            holder, option = entry.node.hello, "plant" if entry.is_external_plant else "--plant"
            raise RefusalError(
                "taken",
                f"the place of {entry.title} is already taken, by process {holder.pid} on "
                f"{holder.host}; stop that one first, or name another {option}",
            )

    def _can_move(self, node: JoinedNode) -> bool:
        """Whether the node named no plant, and would find a free place if it joined again."""
        is_private = node.peer.socket is self._router.private
        other = self._registry.claimed_by(node.hello, self._run, is_private)
        # Once the first round has begun, a place is free only if its node was lost.
        return node.hello.plant is None and other.node is None and not other.was_lost

    def _welcome(self, hello: Hello, entry: NodeEntry, is_private: bool) -> Welcome:
        settings, process = self._settings, entry.process
        own = RoleSettings.of(settings, process.roles, entry.members)
        if own.has_plugins and not hello.plugins:
            raise RefusalError(
                "plugins",
                f"{entry.title} runs a plug-in or an FMU, which is code that the run would send "
                "it; if you trust the run, start the node with --allow-plugins",
            )
        for actuator in own.actuator or ():
            if lacking := [
                name for name in actuator.features if name not in (hello.features or ())
            ]:
                raise RefusalError(
                    "features",
                    f"{actuator.name} {FEATURES[lacking[0]]}, which this actuator does not know; "
                    f'use a node of this release, or one that has "{lacking[0]}" among the '
                    "features in its hello, as docs/wire.md describes",
                )
        if self._memory and not is_private:
            raise RefusalError("engine", "an shm run shares memory; join it by its folder")
        return Welcome(
            run=self._run,
            title=entry.title,
            group=process.group,
            group_size=self._registry.groups.size,
            plants=len(settings.plants),
            resets=settings.run.between_rounds == BetweenRounds.RESET,
            settings=own,
            block_slots=block_slots(settings),
            timeout_s=self._timeout_s,
            link_key=self._link_key,
            cores=process.cores if is_private else (),
            priority=self._options.priority and is_private,
            shared_memory=self._memory.layout(process) if self._memory else None,
        )

    def _welcome_plant(self, entry: NodeEntry) -> PlantWelcome:
        plant = self._settings.plants[entry.members[0]]
        step_s = plant.sample_slots * self._settings.run.sample_time_s
        return PlantWelcome(self._run, self._timeout_s, plant.sensed, plant.inputs, step_s)

    def _seat(self, peer: Peer, hello: Hello, entry: NodeEntry, welcome: object) -> None:
        now_s = time.monotonic()
        entry.node = JoinedNode(peer, hello, now_s, now_s)
        self._registry.by_peer[peer] = entry
        message = Message("welcome", hello.role, entry.process.group, self.first_turn, 0, welcome)
        self._router.send(peer, message)

    def _refuse(self, peer: Peer, refusal: RefusalError) -> None:
        body = Refusal(refusal.reason, refusal.text)
        self._router.send(peer, Message("refused", "node", body=body))
        if refusal.reason != "spare":
            self.refusals.append(f"a node was refused: {refusal.text}")
