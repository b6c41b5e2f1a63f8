import random
import tracemalloc

import fuzz
import pytest
from lipwire import Avatar, BadData, Decoder
from lipwire.protocol.container import Chunk, write_container
from lipwire.protocol.packet import Packet, write_packet
from lipwire.protocol.wire import varints


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 8])):
        at = chance.randrange(len(data))
        data[at : at + chance.choice([1, 1, 1, 1, 0, 9])] = chance.choice(
            [chance.randbytes(1), b"\0", b"\x7f", b"\xff"]
        )
    return bytes(data)


@pytest.mark.parametrize("name", fuzz.TARGETS)
def test_damaged_input_decodes_or_is_bad_data(name):
    chance, seed = random.Random(0), fuzz.TARGETS[name][1]
    assert fuzz.try_bytes(name, seed)
    for _ in range(150):
        fuzz.try_bytes(name, mutated(seed, chance))


@pytest.mark.parametrize(
    "chunk",
    [
        Chunk(0, varints(1 << 20, 1 << 20)),
        Chunk(1, varints(0, 2560, 2560)),
        Chunk(1, varints(0, 64, 64, 2, 1 << 30, 0)),
    ],
)
def test_a_size_past_a_limit_is_refused_before_it_is_allocated(chunk):
    tracemalloc.start()
    with pytest.raises(BadData):
        Avatar(write_container([[chunk]]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


def test_a_few_bytes_cannot_ask_for_hours_of_video():
    packets = (write_packet(Packet(index * 499)) for index in range(40))
    assert sum(1 for _ in Decoder(fuzz.HEADER, fuzz.AVATAR).decode(packets)) < 1200
