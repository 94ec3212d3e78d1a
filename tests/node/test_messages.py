"""What an actuator of release 1.0.0 needs of the coordinator's messages."""

import msgpack

from wncs.emulator.node.messages import Welcome
from wncs.protocol.wire import pack

RELEASED_WELCOME = (
    *("run", "title", "group", "group_size", "plants", "resets", "settings", "block_slots"),
    *("timeout_s", "link_key", "cores", "priority", "shared_memory"),
)


def test_a_welcome_has_no_other_field_unless_a_run_needs_it():
    fields = dict.fromkeys(RELEASED_WELCOME)
    assert msgpack.unpackb(pack(Welcome(**fields))) == fields
