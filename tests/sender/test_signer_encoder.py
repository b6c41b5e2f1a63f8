from fractions import Fraction

import numpy as np
import pytest
from lipwire import Decoder, Picture
from lipwire.codec.picture import resize
from lipwire.codec.residual.early import read_section, write_section
from lipwire.protocol.packet import MOST_EARLY_PACKETS, Packet, read_packet, write_packet
from lipwire.protocol.stream import read_header
from lipwire.protocol.wire import varint
from lipwire.sender.profile import Profile
from lipwire.sender.residual.shrink import shrunk
from lipwire.sender.signer_encoder import SignerEncoder, signer_encoder
from support import coded, decode, drifting, likeness, meter_of

AHEAD = Profile("signer", looks_ahead=True)


@pytest.fixture(scope="module")
def pictures(car):
    return list(car.part(0, 100).pictures())


def encoder_of(pictures, rate=25, profile=AHEAD, **options):
    return signer_encoder(pictures[0].size, Fraction(rate), None, profile, **options)


def origins(frames):
    return "".join(frame.origin[0] for frame in frames)


@pytest.mark.parametrize(("rate", "count"), [(25, 0), (25, 1), (25, 9), (20, 14), (30, 18), ("30000/1001", 41)])
def test_every_frame_comes_through_however_the_last_group_ends(pictures, rate, count):
    encoder = encoder_of(pictures, rate)
    assert origins(decode(encoder.header, coded(encoder, pictures[:count]))) == "t" * count


def test_it_is_nearer_to_the_source_than_without_look_ahead_and_repeats_exactly(pictures):
    def face(profile):
        packets = coded(encoder := encoder_of(pictures, profile=profile, bitrate=16_000), pictures)
        assert meter_of(encoder.header, packets).peak_bitrate <= 16_000
        cut = lambda picture: Picture(picture.y[45:85, 70:100], *picture[1:])  # noqa: E731
        return likeness(map(cut, pictures), (cut(frame.picture) for frame in decode(encoder.header, packets))), packets

    ahead = face(AHEAD)
    assert ahead[0] > face(Profile("signer"))[0] + 0.5 and ahead == face(AHEAD)


def test_packets_come_within_the_look_ahead(pictures):
    encoder, count = encoder_of(pictures), 0
    for picture in pictures[:60]:
        count += len(encoder.add_picture(picture))
    assert 60 // 3 - MOST_EARLY_PACKETS - 3 <= count <= 60 // 3 - MOST_EARLY_PACKETS


def test_the_cap_holds_and_pictures_return_after_noise_that_cannot_fit(pictures, monkeypatch):
    encoder, chance = encoder_of(pictures, bitrate=10_000), np.random.default_rng(0)
    monkeypatch.setattr(encoder._cutout, "cut", lambda picture, may_move: (picture, None))
    noise = (resize(Picture.from_rgb(chance.integers(0, 256, (18, 22, 3), np.uint8)), (176, 144)) for _ in range(50))
    packets = coded(encoder, [*pictures[:25], *noise, *[pictures[0]] * 250])
    assert meter_of(encoder.header, packets).peak_bitrate <= 10_000
    assert origins(decode(encoder.header, packets)).endswith("t" * 50)


def test_signs_after_a_long_rest_come_in_time_and_as_sharp_as_before(pictures, monkeypatch):
    encoder = encoder_of(pictures, bitrate=16_000)
    monkeypatch.setattr(encoder._cutout, "cut", lambda picture, may_move: (picture, None))
    frames = decode(encoder.header, coded(encoder, pictures + pictures[-1:] * 500 + pictures[::-1]))
    before, after = (likeness(pictures, (each.picture for each in part)) for part in (frames[:100], frames[:-101:-1]))
    assert set(origins(frames)) == {"t"} and after > before - 1


def test_a_camera_that_is_off_or_a_late_sender_costs_only_its_own_frames(pictures):
    encoder, packets = encoder_of(pictures), []
    late = {20: 1.5} | dict.fromkeys([*range(21, 31), *range(40, 60)], 0.5)
    for number, picture in enumerate(pictures[:60]):
        packets += encoder.add_late_picture(None if 13 <= number < 20 else picture, late.get(number, 0))
    assert origins(decode(encoder.header, packets + encoder.finish())) == "t" * 13 + "c" * 18 + "t" * 29


def test_after_a_loss_what_had_come_is_shown_and_a_key_picture_mends_it(pictures, monkeypatch):
    monkeypatch.setattr("lipwire.sender.signer_encoder.KEY_SECONDS", 1.2)
    encoder = encoder_of(pictures)
    packets = coded(encoder, pictures)
    whole, frames = (decode(encoder.header, each) for each in (packets, packets[:4] + packets[5:]))
    assert origins(frames).startswith("t" * 12) and "c" in origins(frames) and origins(frames).endswith("t" * 48)
    assert all(np.array_equal(a.picture.y, b.picture.y) for a, b in zip(frames, whole) if a.origin == "tracked")


def test_a_flood_of_early_pictures_is_dropped(pictures):
    encoder = encoder_of(pictures)
    run = read_section(read_packet(coded(encoder, pictures[:1])[0]).pixels)[1]
    for repeats, expected in ((10, "t"), (1000, "c")):
        (decoder := Decoder(encoder.header)).receive(
            write_packet(Packet(0, pixels=write_section(b"", run + varint(0) * repeats)))
        )
        assert origins(decoder.play().frames)[0] == expected


@pytest.mark.parametrize("options", [{"rate": 12}, {"bitrate": 6000}, {"profile": Profile("signer")}])
def test_with_no_look_ahead_the_stream_is_the_first_releases(pictures, options):
    encoder = encoder_of(pictures, **options)
    assert not isinstance(encoder, SignerEncoder) and read_header(encoder.header).version == 1


def test_a_letterbox_is_left_out_of_the_window_but_a_plain_wall_is_not(pictures):
    def window(top, bottom):
        boxed = [Picture.from_rgb(np.pad(p.to_rgb(), ((top, bottom), (0, 0), (0, 0)))) for p in pictures[:3]]
        return decode((encoder := encoder_of(boxed)).header, coded(encoder, boxed))[-1].window

    assert window(40, 40)[1::2] == pytest.approx((42, 182), abs=3) and window(40, 0)[1] == 0


def test_shrinking_by_least_squares_enlarges_better_than_averaging(pictures):
    source = [pictures[0], drifting(0, (176, 144))]
    by_squares, by_area = ([resize(how(p, (112, 96)), p.size) for p in source] for how in (shrunk, resize))
    assert likeness(source, by_squares) > likeness(source, by_area) + 0.5
