import random
import tracemalloc

import fuzz
import numpy as np
import pytest
from lipwire import Avatar, BadData, Decoder
from lipwire.codec.model.layer_reader import LayerReader
from lipwire.codec.model.warp import Warp
from lipwire.protocol.container import Chunk, Kind, write_container
from lipwire.protocol.limits import MAX_POINTS_CHUNKS
from lipwire.protocol.packet import Packet, write_packet
from lipwire.protocol.parcel import OutgoingParcel
from lipwire.protocol.wire import Reader, varints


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
    for _ in range(60 if name in ("grown_avatar", "learned_avatar", "packets_2", "endpoint") else 150):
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


def test_too_many_slow_chunks_are_refused_before_any_is_read(monkeypatch):
    points = next(chunk for chunk in fuzz.GROWN.chunks if chunk.kind == Kind.POINTS)
    monkeypatch.delattr(LayerReader, "read")
    with pytest.raises(BadData, match="too many meshes"):
        Avatar(write_container([[points] * (MAX_POINTS_CHUNKS + 1)], 2))


def test_patches_copy_the_mean_once_and_leave_the_base_alone():
    patch = next(chunk for chunk in fuzz.GROWN.chunks if chunk.kind == Kind.PATCH and chunk.body[0] == 1)
    before = fuzz.GROWN.model.person.layer.mean[0].copy()
    once, thrice = (
        Avatar.grown(fuzz.GROWN, [patch] * count, 2).model.person.layer.mean[0] - before for count in (1, 3)
    )
    assert np.abs(once).max() > 1 and np.allclose(thrice, 3 * once, atol=1e-3)
    assert np.array_equal(fuzz.GROWN.model.person.layer.mean[0], before)
    layer = fuzz.GROWN.reader.layers[1].copy()
    means = [layer.read(patch.kind, Reader(patch.body[1:], "")) or layer.mean[0] for _ in range(2)]
    assert means[0] is means[1]


def test_a_few_bytes_cannot_ask_for_hours_of_video():
    packets = (write_packet(Packet(index * 499)) for index in range(40))
    assert sum(1 for _ in Decoder(fuzz.HEADER, fuzz.AVATAR).decode(packets)) < 1200


@pytest.mark.parametrize(
    "section", [varints(1, 1 << 20, 0) + bytes(24), OutgoingParcel(1, b"\0not an avatar").section(1)]
)
def test_an_oversized_or_false_avatar_in_the_stream_is_refused_with_a_reason(section):
    decoder = Decoder(fuzz.HEADER, fuzz.AVATAR)
    decoder.receive(write_packet(Packet(0, view=b"\1", parcel=section, weights=b"")))
    assert decoder.play().frames and decoder.learned_avatar is None and "; " in decoder.avatars.refusal


def test_vertices_at_infinity_do_not_reach_the_kernel():
    corners = np.array([[0, 0], [np.inf, np.nan], [-np.inf, 1e38], [9, 9]], np.float32)
    warp = Warp(corners, corners, np.array([[0, 1, 2], [0, 2, 1], [1, 2, 3]], np.int32), (16, 16), (16, 16))
    assert np.isfinite(warp.map_x).all()
