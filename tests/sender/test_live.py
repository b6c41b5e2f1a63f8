import pytest
from lipwire.codec.residual.patches import Unit, read_pieces
from lipwire.protocol.packet import read_packet
from lipwire.sender.encoder import StreamEncoder
from lipwire.sender.live import LiveInput
from lipwire.sender.profile import Profile
from lipwire.sender.residual import continuous
from support import decode, drifting, likeness


@pytest.fixture
def presets(monkeypatch):
    taken, real = [], continuous.SvtEncoder
    monkeypatch.setattr(continuous, "SvtEncoder", lambda size, preset: taken.append(preset) or real(size, preset))
    return taken


@pytest.fixture
def live():
    return LiveInput(StreamEncoder((320, 320), 25, None, Profile(real_time=True, parts="pixels"), sound=False))


def test_a_sender_that_stays_behind_takes_a_quicker_preset(presets, live):
    for number in range(75):
        live.add_picture(drifting(number, (320, 320)), 0.2)
    assert presets[-1] > presets[0]


def test_a_sender_that_gave_up_catches_up_in_full_and_then_takes_a_quicker_preset(presets, live):
    lateness = [late for late in (0, 0.3, 0.6, 0.4, 0.2, 0, 0.3) for _ in range(3)]
    packets = [packet for n, late in enumerate(lateness) for packet in live.add_picture(drifting(n, (320, 320)), late)]
    assert [each.index for each in map(read_packet, packets) if each.pixels is not None] == [0, 1, 5, 6]
    assert presets[-1] > presets[0]


def test_a_sender_that_is_behind_leaves_pictures_out_and_needs_no_key_picture_afterwards():
    encoder = StreamEncoder((96, 64), 25, None, Profile(real_time=True, parts="pixels"), sound=False)
    live, lateness = LiveInput(encoder), [late for late in (0, 0, *5 * [0.2], 0, 0) for _ in range(3)]
    packets = [packet for n, late in enumerate(lateness) for packet in live.add_picture(drifting(n), late)]
    units = [[piece.unit for piece in read_pieces(each.pixels)] for each in map(read_packet, packets)]
    assert [index for index, each in enumerate(units) if not each] == [2, 3, 5, 6]
    assert not any(Unit.KEY in each for each in units[1:])
    shown = decode(encoder.header, packets)
    assert {frame.origin for frame in shown} == {"tracked"}
    assert likeness([drifting(len(shown) - 1)], [shown[-1].picture]) > 30
