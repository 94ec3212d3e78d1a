"""The handshake's mailboxes, with threads in place of processes and room for only 16 bytes."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from wncs.emulator.node.shm_layout import HandshakeMailbox, Semaphore, SharedMemoryLayout
from wncs.emulator.node.shm_transport import Mailboxes
from wncs.emulator.runtime.symbol_loop import RoundAbandonedError

CAPACITY_BYTES, SEMAPHORE_AT, READER = 16, 0, ("channel", 0)


class Memory:
    """One reader, and a mailbox to it from each of three senders."""

    def __init__(self):
        self.is_given_up = False
        self.words = np.zeros(64, np.int64)
        Semaphore(self.words.ctypes.data, SEMAPHORE_AT).initialise()
        boxes = [HandshakeMailbox(at, at + 8, CAPACITY_BYTES, SEMAPHORE_AT) for at in (16, 32, 48)]
        self.reader = self._process(boxes, [])
        self.senders = [self._process([], [(*READER, box)]) for box in boxes]
        self.open_turn(1)

    def open_turn(self, turn):
        self.is_given_up = False
        for process in (self.reader, *self.senders):
            process.open_turn(turn)

    def _process(self, inboxes, outboxes):
        layout = SharedMemoryLayout("", 0, False, False, SEMAPHORE_AT, 0, 0, [], inboxes, outboxes)
        return Mailboxes(layout, self.words, self._check)

    def _check(self):
        if self.is_given_up:
            raise RoundAbandonedError


@pytest.fixture
def memory():
    return Memory()


@pytest.fixture
def threads(memory):
    with ThreadPoolExecutor(3) as pool:
        yield pool
        memory.is_given_up = True  # so that a failed test leaves none waiting


def send_all(sender, messages):
    for message in messages:
        sender.send(READER, message)


def test_messages_of_any_length_arrive_whole_and_in_order(memory, threads):
    sent = [random.Random(size).randbytes(size) for size in (1, 15, 16, 17, 32, 1000, 3)]
    threads.submit(send_all, memory.senders[0], sent)
    assert [memory.reader.receive() for _ in sent] == sent


def test_the_pieces_of_several_senders_are_never_mixed(memory, threads):
    sent = [[bytes([who]) * size for size in range(1, 200, 9)] for who in range(3)]
    for sender, messages in zip(memory.senders, sent, strict=True):
        threads.submit(send_all, sender, messages)
    received = [memory.reader.receive() for _ in range(sum(map(len, sent)))]
    assert sorted(received, key=lambda message: message[0]) == [*sent[0], *sent[1], *sent[2]]


def test_giving_a_turn_up_ends_every_wait(memory, threads):
    waiting = threads.submit(memory.reader.receive)
    memory.is_given_up = True
    assert isinstance(waiting.exception(), RoundAbandonedError)
    with pytest.raises(RoundAbandonedError):
        memory.senders[0].send(READER, bytes(CAPACITY_BYTES + 1))


def test_a_piece_that_is_read_after_its_turn_was_given_up_is_not_used(memory):
    memory.senders[0].send(READER, b"old")
    memory.is_given_up = True
    with pytest.raises(RoundAbandonedError):
        memory.reader.receive()


def test_the_next_turn_sees_nothing_of_one_that_was_given_up(memory):
    memory.senders[0].send(READER, b"unread")
    memory.is_given_up = True
    with pytest.raises(RoundAbandonedError):
        memory.senders[1].send(READER, b"only the first piece of this is written")
    memory.open_turn(2)
    for who in (2, 1, 0):
        memory.senders[who].send(READER, b"new %d" % who)
        assert memory.reader.receive() == b"new %d" % who
