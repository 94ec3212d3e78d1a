"""Baselines for `zmq`: a closed loop of four processes with no model in it."""

import os
import time
import uuid

import msgspec
import zmq
from measuring import in_processes

WARM_UP = 200


def pyzmq_ring_us(symbols, cores, start_method):
    return in_processes(start_method, _pyzmq_node, 4, uuid.uuid4().hex, symbols, cores)


def _pyzmq_node(place, name, symbols, cores):
    os.sched_setaffinity(0, cores)
    with zmq.Context() as context, context.socket(zmq.PULL) as inbox:
        inbox.bind(f"ipc://@{name}-{place}")
        with context.socket(zmq.PUSH) as outbox:
            outbox.connect(f"ipc://@{name}-{(place + 1) % 4}")
            # Tuned as the engine is: the same packer, and no Python wrapper around sending.
            pack, unpack = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode
            send, value = zmq.backend.Socket.send, 0.0
            for tick in range(-WARM_UP, symbols):
                if tick == 0:
                    began_s = time.perf_counter()
                if place:
                    _, value = unpack(inbox.recv())
                send(outbox, pack((tick, value)))
                if not place:
                    _, value = unpack(inbox.recv())
            return 1e6 * (time.perf_counter() - began_s) / symbols


def helics_ring_us(symbols, cores, start_method, core_type):
    return in_processes(start_method, _helics_node, 5, symbols, cores, core_type)


def _helics_node(place, symbols, cores, core_type):
    """Each federate's value reaches the next a quarter of a symbol later. Place 4 is the broker."""
    import helics

    os.sched_setaffinity(0, cores)
    if place == 4:
        broker = helics.helicsCreateBroker(core_type, "", "--federates 4 --local --loglevel error")
        return helics.helicsBrokerWaitForDisconnect(broker, 200_000)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # it complains until the broker is up
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, core_type)
    helics.helicsFederateInfoSetCoreInitString(info, "--federates 1 --local --loglevel error")
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    federate = helics.helicsCreateValueFederate(f"node{place}", info)
    double = helics.HELICS_DATA_TYPE_DOUBLE
    outbox = helics.helicsFederateRegisterGlobalPublication(federate, f"hop{place}", double)
    inbox = helics.helicsFederateRegisterSubscription(federate, f"hop{(place - 1) % 4}")
    helics.helicsFederateEnterExecutingMode(federate)
    for tick in range(-WARM_UP, symbols):
        if tick == 0:
            began_s = time.perf_counter()
        helics.helicsFederateRequestTime(federate, 4 * (tick + WARM_UP) + place + 1)
        value = helics.helicsInputGetDouble(inbox) if tick > -WARM_UP or place else 0.0
        helics.helicsPublicationPublishDouble(outbox, value + 1)
    spent_s = time.perf_counter() - began_s
    helics.helicsFederateDisconnect(federate)
    assert value == 4 * (symbols + WARM_UP - 1) + place, "the loop was not closed"
    return 1e6 * spent_s / symbols
