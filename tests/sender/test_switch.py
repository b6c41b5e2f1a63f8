"""Going from the model to real pixels and back."""

import numpy as np
import pytest
from lipwire import Decoder, Encoder, Picture
from lipwire.codec.picture import flat
from lipwire.codec.residual.av1 import Av1Decoder
from lipwire.codec.residual.patches import Unit, read_pieces
from lipwire.protocol.packet import frames_of, read_packet
from lipwire.sender.residual.av1_coder import REFERENCE_QUANTISER
from lipwire.sender.residual.encoder import ResidualEncoder
from lipwire.sender.residual.svt import SWITCHING, SvtEncoder
from support import coded, decode, likeness


@pytest.fixture(scope="module")
def pictures(studio):
    """A card covers the lower face from frame 30 to 54."""
    y, x = np.indices(studio.size[::-1])
    card = (y > 185) & (abs(x - 165) < 60)
    return [
        Picture(np.where(card & (30 <= number < 54), 30, each.y).astype(np.uint8), each.u, each.v)
        for number, each in enumerate(studio.part(0, 72).pictures())
    ]


def stream_of(pictures, avatar):
    encoder = Encoder(pictures[0].size, 25, avatar, bitrate=9000, sound=False)
    return encoder.header, coded(encoder, pictures)


@pytest.fixture(scope="module")
def stream(pictures, studio_avatar):
    return stream_of(pictures, studio_avatar)


def first_switch(packets):
    return next(each.index for each in map(read_packet, packets) if Unit.SWITCH in units_of(each))


def units_of(packet):
    return [piece.unit for piece in read_pieces(packet.pixels or b"")]


def test_real_pixels_start_from_the_drawing_and_beat_a_key_picture(pictures, stream, studio_avatar, monkeypatch):
    assert first_switch(stream[1]) == 10
    monkeypatch.setattr(ResidualEncoder, "refer_to", lambda *_: None)
    switched, keyed = (decode(*each, studio_avatar)[33:45] for each in (stream, stream_of(pictures, studio_avatar)))
    better, worse = (likeness(pictures[33:45], (frame.picture for frame in each)) for each in (switched, keyed))
    assert better > worse + 1.5 and {frame.origin for frame in switched} == {"tracked"}


def test_a_switch_picture_is_not_shown_if_its_reference_was_lost(stream, studio_avatar):
    header, packets = stream
    index, decoder = first_switch(packets), Decoder(header, studio_avatar)
    spans = list(decoder.decode([*packets[: index - 1], None, *packets[index : index + 3]]))
    assert {frame.origin for frame in spans[-1].frames} == {"concealed"} and decoder.missing_pixels == (index - 1,)


def test_the_model_is_shown_from_the_first_frame_of_its_return(stream, studio_avatar):
    header, packets = stream
    index = next(each.index for each in map(read_packet, packets) if each.index > 10 and each.weights)
    frames = decode(header, packets, studio_avatar)
    assert read_packet(packets[index]).pixels is None
    assert frames[frames_of(index, 25).start].picture.y[180:, 110:220].mean() > 70


def test_a_packet_with_no_frame_does_not_end_the_run_after_a_switch_picture(pictures, studio_avatar):
    encoder = Encoder(pictures[0].size, 5, studio_avatar, bitrate=9000, sound=False)
    packets = coded(encoder, pictures[27:40])
    assert first_switch(packets) and decode(encoder.header, packets, studio_avatar)[-1].origin == "tracked"
    assert all(each.pixels is not None for each in map(read_packet, packets[first_switch(packets) : -1]))


@pytest.mark.parametrize("preset", [3, 4, 5, 6, 7, 9])
@pytest.mark.parametrize("size", [(16, 16), (18, 400), (200, 136)])
def test_the_receiver_stays_in_step_at_every_preset_even_on_a_slide(size, preset):
    """SVT-AV1 turns on other tools for a picture that looks like a screen."""
    y, x = np.indices(size[::-1])
    slides = [flat(size)._replace(y=(255 * ((x + n) % 12 < 3) * (y % 16 < 9)).astype(np.uint8)) for n in range(4)]
    encoder, whole, switched = SvtEncoder(size, preset, SWITCHING), Av1Decoder(1 << 20), Av1Decoder(1 << 20)
    key, *units = (encoder.encode(slide, 20) for slide in slides)
    switched.start_from(SvtEncoder(size, preset, SWITCHING).encode(flat(size), 63), whole.decode(key))
    assert all(np.array_equal(whole.decode(unit).y, switched.decode(unit).y) for unit in units)


@pytest.mark.parametrize("place", range(8))
def test_the_receiver_sees_what_the_encoder_believes_when_a_card_appears_in_a_switch_picture(car, place):
    reference, picture = car.part(place, place + 2).pictures()
    y, x = np.indices(picture.y.shape)
    card = (y > 60 + 3 * place) & (abs(x - 88) < 40 + place)
    encoder, believed, seen = SvtEncoder(car.size, 4, SWITCHING), Av1Decoder(1 << 20), Av1Decoder(1 << 20)
    seen.start_from(SvtEncoder(car.size, 4, SWITCHING).encode(flat(car.size), 63), reference)
    believed.decode(encoder.encode(reference, REFERENCE_QUANTISER))
    unit = encoder.encode(picture._replace(y=np.where(card, 30, picture.y).astype(np.uint8)), 51)
    assert likeness([believed.decode(unit)], [seen.decode(unit)]) > 48
