"""What a fault can act on."""

from __future__ import annotations

from enum import StrEnum


class Target(StrEnum):
    """Each value is the word in events and on the wire. The order keys the random draws."""

    PILOT = "pilot"
    HEADER = "header"
    ACK = "ack"
    PAYLOAD = "payload"
    SENSOR = "sensor"
    ACTION = "action"
    GRANT = "grant"

    @property
    def in_scenarios(self) -> str:
        """The word for it in a scenario's `target` key."""
        return "actuator" if self is Target.ACTION else self.value


class Node(StrEnum):
    """The nodes that a fault can silence."""

    ACTUATOR = "actuator"
    PLANT = "plant"
    CONTROLLER = "controller"
    CHANNEL = "channel"


IN_ATTEMPTS = (Target.HEADER, Target.ACK)
IN_PACKETS = (Target.PILOT, *IN_ATTEMPTS)
IN_SLOTS = (Target.PAYLOAD, Target.SENSOR, Target.ACTION, Target.GRANT)
RADIO = (*IN_PACKETS, Target.PAYLOAD)
LINKS = (*RADIO, Target.SENSOR)
