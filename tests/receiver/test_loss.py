from itertools import pairwise

import numpy as np
import pytest
from lipwire import Avatar, BadData, Decoder, Encoder, LipwireError
from lipwire.codec.model import combined
from lipwire.codec.picture import GREY, flat, signed
from lipwire.codec.residual.patches import mask_grid
from lipwire.receiver.residual import ResidualDecoder
from lipwire.sender.allocation import Allocation
from lipwire.sender.encoder import StreamEncoder
from lipwire.sender.profile import Profile
from lipwire.sender.residual.encoder import ResidualEncoder
from lipwire.sender.residual.signal import Signal
from support import ROOT, coded, decode, encode, likeness


@pytest.fixture(scope="module", params=["studio", "car"])
def talker(request):
    """The demo's clip is there even in a checkout with no footage."""
    return request.getfixturevalue(request.param), request.getfixturevalue(f"{request.param}_avatar")


@pytest.fixture(scope="module")
def avatar(talker):
    return talker[1]


@pytest.fixture(scope="module")
def stream(talker):
    encoder = Encoder(talker[0].size, 25, talker[1], sound=False, bitrate=3000)
    return encoder.header, coded(encoder, talker[0].part(0, 60).pictures())


@pytest.fixture
def exact_drawing(monkeypatch):
    """The renderer skips changes that would not show, so two that began differently can stay a grey level apart."""
    monkeypatch.setattr(combined, "ROOM_TOLERANCE", 0)
    monkeypatch.setattr(combined, "MODE_TOLERANCE", 0)
    monkeypatch.setattr(combined, "WILDEST_TEXTURE", 0)  # so that no frame inherits the rounding of earlier ones


def without(packets, *lost):
    return [None if index in lost else packet for index, packet in enumerate(packets)]


def test_a_loss_is_marked_never_frozen_and_healed_in_half_a_second(stream, avatar, exact_drawing):
    header, packets = stream
    clean, lossy = decode(header, packets, avatar), decode(header, without(packets, 8, 9), avatar)
    assert len(lossy) == len(clean) and {frame.origin for frame in lossy[24:30]} == {"concealed"}
    assert all(not np.array_equal(a.picture.y, b.picture.y) for a, b in pairwise(lossy[23:30]))
    assert {frame.origin for frame in lossy[42:]} == {"tracked"}
    assert likeness((f.picture for f in clean[41:]), (f.picture for f in lossy[41:])) > 60


def test_a_late_joiner_is_right_in_half_a_second(stream, avatar, exact_drawing):
    header, packets = stream
    clean, late = decode(header, packets, avatar), decode(header, packets[10:], avatar)
    assert late[0].time == clean[30].time
    assert likeness((f.picture for f in clean[42:]), (f.picture for f in late[12:])) > 60


def test_order_and_repeats_do_not_matter(stream, avatar):
    header, packets = stream
    decoder = Decoder(header, avatar)
    for packet in (packets[0], *packets[::-1], *packets):
        decoder.receive(packet)
    with pytest.raises(BadData):
        decoder.receive(b"")
    frames = [frame.picture for _ in packets for frame in decoder.play().frames]
    assert decoder.ended and likeness(frames, (f.picture for f in decode(header, packets, avatar))) > 99


def test_real_pixels_heal_within_two_seconds(car):
    header, packets = encode(car, None, bitrate=16_000, parts="pixels")
    clean, lossy = decode(header, packets), decode(header, without(packets, 3))
    healed = [index for index, frame in enumerate(lossy) if frame.time > 4 * 0.12 + 2]
    assert lossy[12].origin == "concealed"
    assert all(np.array_equal(clean[index].picture.y, lossy[index].picture.y) for index in healed)


def test_a_late_packet_does_not_break_the_pixels_after_it(car):
    header, packets = encode(car.part(0, 40), None, bitrate=16_000, parts="pixels")
    decoder, frames = Decoder(header), []
    for arriving in ([0], [1], [], [], [2, 3, 4], [5], [6]):
        for index in arriving:
            decoder.receive(packets[index])
        frames += decoder.play().frames
    assert frames[8].origin == "concealed" and frames[-1].origin == "tracked" and not decoder.wants_key
    assert np.array_equal(frames[-1].picture.y, decode(header, packets)[len(frames) - 1].picture.y)


def test_weights_that_come_late_make_all_those_after_them_exact(talker, exact_drawing):
    encoder = StreamEncoder(talker[0].size, 25, talker[1], Profile(real_time=True, parts="model"), sound=False)
    packets = coded(encoder, talker[0].part(0, 36).pictures())
    decoder, frames = Decoder(encoder.header, talker[1]), []
    for arriving in ([0], [1], [], [3], [4], [2, 5], [6]):
        for index in arriving:
            decoder.receive(packets[index])
        frames += decoder.play().frames
    assert "".join(frame.origin[0] for frame in frames[2::3]) == "ttccctt"
    assert np.array_equal(frames[-1].picture.y, decode(encoder.header, packets, talker[1])[len(frames) - 1].picture.y)


def test_late_weights_that_stand_alone_need_none_before_them(car, car_avatar):
    encoder = StreamEncoder(car.size, 25, car_avatar, Profile(real_time=True, parts="model"), sound=False)
    packets = coded(encoder, car.part(0, 24).pictures())
    decoder, frames = Decoder(encoder.header, car_avatar), []
    decoder.queue.next_index = 0
    for arriving in ([], [1], [0, 2], [3]):
        for index in arriving:
            decoder.receive(packets[index])
        frames += decoder.play().frames
    assert "".join(frame.origin[0] for frame in frames[2::3]) == "cctt"


def test_what_the_model_always_draws_wrongly_stays_corrected_while_a_correction_is_awaited():
    size, space = (96, 64), Allocation(200, 200, 400)
    encoder, decoder = ResidualEncoder(size, Profile(real_time=True)), ResidualDecoder(size)
    brighter, drawn = Signal(flat(size, GREY + 30), np.zeros(mask_grid(size)[::-1], bool)), signed(flat(size, GREY))
    for index in range(18):
        plan = encoder.plan(index, 3, space, None, correcting=True)
        section = encoder.encode(plan, [brighter] * len(plan.frames))[0]
        arrivals = decoder.miss(index, 3) if index == 12 else decoder.read(index, section, 3)
        shown = decoder.compose([drawn] * 3, arrivals)
    encoder.stop()
    assert not decoder.fresh and 25 < shown[-1][0].mean() < 31


def test_a_receiver_that_missed_the_first_key_picture_asks_for_one(car):
    header, packets = encode(car.part(0, 20), None, bitrate=16_000, parts="pixels")
    list((decoder := Decoder(header)).decode(packets[2:4]))
    assert decoder.wants_key


def test_the_wrong_avatar_is_refused(stream):
    with pytest.raises(LipwireError, match="wrong avatar"):
        Decoder(stream[0], Avatar((ROOT / "tests/vectors/v1.avatar").read_bytes()))
