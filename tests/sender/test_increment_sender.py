import math
import random

import pytest
from lipwire.protocol.container import Chunk
from lipwire.protocol.datagram import INDEX_MODULUS, Receipt
from lipwire.protocol.increments import IncomingLog, Increment
from lipwire.sender.avatars.increment_sender import IncrementSender
from lipwire.sender.profile import Profile


def is_mended_by_one_receipt(first_index):
    """The third of eight packets is lost, and the receipt takes as long as a satellite's."""
    sender, log = IncrementSender(Profile(real_time=True)), IncomingLog()
    sender.send(Increment(1, None, [Chunk(2, random.Random(0).randbytes(1500))]))
    for index in range(first_index, first_index + 18):
        if index == first_index + 15:
            assert not sender.busy
            sender.on_receipt(Receipt(0, False, log.solved, log.unsolved, (first_index + 7) % INDEX_MODULUS))
            assert sender.busy
        bodies = sender.sections(index, 210, 300)
        if "symbols" in bodies and index != first_index + 2:
            log.add_source(bodies["symbols"])
        if "repair" in bodies:
            log.add_repair(index, bodies["repair"])
        if log.next_increment():
            return True
    return False


def test_on_a_slow_link_a_lost_part_of_an_avatar_seldom_needs_a_second_round_trip():
    assert sum(map(is_mended_by_one_receipt, range(200))) > 180


@pytest.mark.parametrize("seed", range(20))
def test_the_increment_after_a_withdrawn_one_arrives_whole_on_a_lossy_link(seed):
    chance, sender, log, arrived = random.Random(seed), IncrementSender(Profile(real_time=True)), IncomingLog(), []
    sender.send(Increment(1, 0, [Chunk(2, chance.randbytes(9000))]))
    wanted = Increment(1, 0, [Chunk(2, chance.randbytes(500))])
    for index in range(30):
        if index == seed % 5:
            assert sender.wasted_by_withdrawing + sender.unsent_bytes == 9020
            sender.withdraw()
        if index == 6:
            sender.send(wanted)
        bodies = sender.sections(index, 210, 300)
        if chance.random() < 0.2:
            continue
        if "symbols" in bodies:
            log.add_source(bodies["symbols"])
        if "repair" in bodies:
            log.add_repair(index, bodies["repair"])
        arrived += filter(None, [log.next_increment()])
        sender.on_receipt(Receipt(len(arrived), False, log.solved, log.unsolved, index))
    assert arrived == [wanted] and not sender.busy


def test_nothing_is_withdrawn_while_an_earlier_increment_may_still_need_a_repair():
    sender = IncrementSender(Profile(real_time=True))
    for number, size in ((1, 100), (3, 9000)):
        sender.send(Increment(number, max(number - 2, 0), [Chunk(2, bytes(size))]))
    sender.sections(0, 210, 300)
    assert sender.wasted_by_withdrawing == math.inf
    sender.on_receipt(Receipt(1, False, 10, 0, 0))
    assert sender.wasted_by_withdrawing == 80
