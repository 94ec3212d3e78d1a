import pytest
import zmq

from wncs.emulator.coordinator.router import Router
from wncs.emulator.runtime.options import Options

GENERATED = b"\0\x6b\x8b\x45+"  # as one in 256 of those that ZeroMQ makes up


@pytest.mark.parametrize(("routing_id", "sender"), [(GENERATED, GENERATED), (b"node+", b"node")])
def test_only_a_chosen_routing_id_marks_a_second_socket(routing_id, sender):
    router = Router(Options())
    try:
        with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
            dealer.routing_id, dealer.linger = routing_id, 0
            dealer.connect(router.private_endpoint)
            dealer.send(b"hello")
            assert router.private.poll(30_000)
            [(peer, data)] = router.received()
    finally:
        router.close()
    assert (peer.identity, data) == (sender, b"hello")
