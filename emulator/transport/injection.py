"""Ask a running network to list, add or lift faults."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

from wncs.emulator.support.errors import InputError
from wncs.emulator.transport.connection import CoordinatorAddress, hang_up, request
from wncs.emulator.transport.sockets import new_context
from wncs.protocol.wire import COORDINATOR, Message

_CONNECT_S, _ANSWER_S = 3.0, 60.0


def inject(target: CoordinatorAddress, body: Mapping[str, object]) -> dict[str, Any]:
    with new_context() as context:
        message = Message("inject", COORDINATOR, body=body)
        dealer, answer = request(context, target, message, _CONNECT_S, _ANSWER_S)
        hang_up(dealer)
    reply = cast(dict[str, Any], answer.body)
    if "error" in reply:
        raise InputError(reply["error"])
    return reply
