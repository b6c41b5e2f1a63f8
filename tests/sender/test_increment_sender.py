import random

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
