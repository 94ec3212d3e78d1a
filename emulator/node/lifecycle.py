"""A node's life: join, serve until the run ends, and join again after being cut off."""

from __future__ import annotations

import contextlib
import os
import socket
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import zmq

from wncs.actuator.handshake import FEATURES
from wncs.emulator.node.coordinator_connection import (
    WAKE_UP,
    CoordinatorConnection,
    CutOffError,
    heartbeat_interval_s,
)
from wncs.emulator.node.inbox import Inbox
from wncs.emulator.node.messages import Failure, Hello, Ready, Refusal, Welcome
from wncs.emulator.node.server import MOST_HELD_BYTES, Server
from wncs.emulator.node.zmq_transport import Peers, is_worth_compiling
from wncs.emulator.support.errors import (
    FmuCrashError,
    InputError,
    RunError,
    WncsError,
    describe_bug,
)
from wncs.emulator.support.version import __version__
from wncs.emulator.support.wording import COMPILING
from wncs.emulator.timing.affinity import claim_cores
from wncs.emulator.transport.addresses import HostPort
from wncs.emulator.transport.connection import CoordinatorAddress, hang_up, own_address, request
from wncs.emulator.transport.sockets import (
    Context,
    Socket,
    ZapAuthenticator,
    allow_files,
    bind_private,
    clock_id,
    network_id,
    new_context,
)
from wncs.protocol.wire import COORDINATOR, VERSION, BadMessageError, Message, read_body

_QUEUED_BYTES = 32 << 20
_MOST_PEERS = 10_000
_RECONNECT_S = 2.0  # long enough for a proxy to restart, and short enough to exit soon


@dataclass
class Node:
    """One node, whether `wncs node` or the launcher started it. `say` gets its progress lines."""

    role: str
    target: CoordinatorAddress
    plant: str | None = None
    allow_plugins: bool = False
    timeout_s: float = 60.0
    launched: bool = False  # by the coordinator, which then sees to its end
    say: Callable[[str], object] = lambda text: None
    has_compiled_code: bool = False  # which the launcher loaded before it forked

    def serve(self) -> None:
        """Return when the run ends. Raises InputError if refused, RunError if the run breaks."""
        run, timeout_s = None, self.timeout_s
        while True:
            with contextlib.ExitStack() as resources, np.errstate(all="ignore"):
                context = new_context(_MOST_PEERS)
                resources.callback(context.destroy)
                try:
                    hello = self._hello(run)
                    dealer, answer = request(context, self.target, hello, timeout_s, self.timeout_s)
                except RunError:
                    if run is None:
                        raise
                    raise RunError(f"the run at {self.target.address} has vanished") from None
                resources.callback(hang_up, dealer)
                welcome = self._read(answer)
                if welcome is None:
                    return None
                run = welcome.run
                try:
                    return self._take_part(resources, context, dealer, welcome, answer.turn)
                except CutOffError:
                    timeout_s = _RECONNECT_S
                    self.say("lost the run; trying to join it again")

    def _hello(self, run: str | None) -> Message:
        hello = Hello(
            version=VERSION,
            role=self.role,
            plant=self.plant,
            run=run,
            release=__version__,
            host=socket.gethostname(),
            pid=os.getpid(),
            network=network_id(),
            clock=clock_id(),
            plugins=self.allow_plugins,
            features=list(FEATURES),
        )
        return Message("hello", COORDINATOR, body=hello)

    def _read(self, answer: Message) -> Welcome | None:
        try:
            if answer.kind == "welcome":
                return read_body(answer, Welcome)
            refusal = read_body(answer, Refusal)
        except BadMessageError as error:
            raise RunError(f"what answers at {self.target.address} is not a run: {error}") from None
        if refusal.reason != "spare":
            raise InputError(f"the run at {self.target.address} refused this node: {refusal.text}")
        self.say(refusal.text)
        return None

    def _take_part(
        self,
        resources: contextlib.ExitStack,
        context: Context,
        dealer: Socket,
        welcome: Welcome,
        turn: int,
    ) -> None:
        allow_files(3 * welcome.plants // welcome.group_size + 256)
        patience_s = 0.0 if self.launched else self.timeout_s
        dealer.rcvtimeo = -1 if self.launched else int(1000 * welcome.timeout_s)
        dealer.bind(WAKE_UP)
        authenticator, endpoint = self._listen(context, dealer, welcome)
        identity = dealer.getsockopt_string(zmq.ROUTING_ID).encode()
        coordinator = CoordinatorConnection(
            context, self.target, identity, patience_s, _queued_results(welcome)
        )
        resources.callback(coordinator.close, linger_s=0.5)
        coordinator.start_heartbeat(turn, heartbeat_interval_s(welcome.timeout_s), authenticator)
        peers = Peers(context, coordinator, welcome.link_key)
        resources.callback(peers.close)

        def tell(kind: str, body: object) -> None:
            coordinator.send(Message(kind, COORDINATOR, welcome.group, turn, 0, body))

        try:
            if welcome.settings.has_plugins and not self.allow_plugins:
                # The coordinator checks this too, but a node must not rely on the code's sender.
                raise InputError(
                    "the run sent code, which this node runs only with --allow-plugins"
                )
            inbox = Inbox(dealer, coordinator, welcome.settings.roles, turn)
            is_large = is_worth_compiling(welcome.settings.states)
            is_compiled = self.has_compiled_code or is_large or bool(welcome.shared_memory)
            with self._announcing_compilation() if is_compiled else contextlib.nullcontext():
                server = Server(welcome, inbox, peers, coordinator, is_compiled)
            resources.callback(server.close)
            tell("ready", Ready(endpoint, claim_cores(welcome.cores, welcome.priority)))
            self.say(f"joined the run at {self.target.address} as {welcome.title}")
            ending = server.serve()
        except CutOffError:
            raise
        except (WncsError, OSError, MemoryError) as error:
            text = str(error) or "a node ran out of memory"
            tell("failure", Failure(text, is_loss=isinstance(error, FmuCrashError)))
            raise
        except Exception as error:
            text = describe_bug(error, welcome.title)
            tell("failure", Failure(text))
            raise RunError(text) from error
        if ending.status not in ("completed", "degraded"):
            raise RunError(f"the run ended early: {ending.error}")

    def _announcing_compilation(self) -> contextlib.AbstractContextManager[None]:
        from wncs.emulator.runtime.compile_cache import on_first_compile

        return on_first_compile(lambda: self.say(COMPILING))

    def _listen(
        self, context: Context, inbox: Socket, welcome: Welcome
    ) -> tuple[ZapAuthenticator | None, str | None]:
        """Open the inbox to peers, on the address by which this node reaches the coordinator."""
        if not isinstance(self.target.address, HostPort):
            return None, bind_private(inbox)
        authenticator = None
        if self.target.key:
            if not welcome.link_key:
                return None, None
            authenticator = ZapAuthenticator(context, [welcome.link_key[0]])
            authenticator.guard(inbox, welcome.link_key[1])
        try:
            inbox.bind(own_address(self.target.address).url)
        except (OSError, zmq.ZMQError):
            return authenticator, None
        return authenticator, inbox.getsockopt_string(zmq.LAST_ENDPOINT)


def _queued_results(welcome: Welcome) -> int:
    """As many messages as fit in some megabytes, so that a busy coordinator stops no node."""
    settings = welcome.settings.plant or welcome.settings.controller or welcome.settings.channel
    slots = min(welcome.block_slots, settings.run.symbols) if settings else 1
    block_bytes = sum(welcome.settings.states) * (32 * slots + 500)
    return max(8, _QUEUED_BYTES // (block_bytes + MOST_HELD_BYTES))
