"""Simulated calls on links that lose packets or stall."""

from dataclasses import replace

import numpy as np
import pytest
from lipwire import Endpoint
from lipwire.apps.bench.simulated_call import CallSettings, SimulatedCall
from lipwire.apps.media.reader import Recording
from lipwire.apps.system.link import NAMED_LINKS, Conditions
from lipwire.codec.residual.patches import Unit, read_pieces
from lipwire.codec.speech.sound import SoundDecoder
from lipwire.protocol.datagram import Feedback, read_datagram
from lipwire.protocol.packet import read_packet
from lipwire.sender.call import CallSender
from lipwire.sender.encoder import StreamEncoder
from lipwire.sender.profile import Profile
from lipwire.sender.protection import Protection
from lipwire.sender.rate.pacer import PACING_SECONDS
from support import drifting, likeness, write_clip

STEP = 0.12


def hum(seconds):
    """Speech with no pauses, which is the hardest to catch up with."""
    return (np.arange(round(16000 * seconds)) * 170 / 16000 % 1 * 0.4 - 0.2).astype(np.float32)


@pytest.fixture(scope="module")
def humming(tmp_path_factory):
    path = tmp_path_factory.mktemp("humming") / "a.mkv"
    return Recording(write_clip(path, map(drifting, range(600)), hum(24)))


class Watched:
    """A call, with every datagram that its near end sent, and what the far end played."""

    def __init__(self, clip, link, avatar=None, parts="pixels", seed=0):
        self.call = call = SimulatedCall(clip, avatar, CallSettings(link=link, parts=parts, seed=seed))
        self.sent, self.heard, self.frames, self.delays = [], [], [], []
        add, decoder = call.bytes.add, call.far._receiver.decoder
        call.bytes.add = lambda data, *rest: (self.sent.append(read_datagram(data)), add(data, *rest))
        play = decoder._play_sound
        decoder._play_sound = lambda section: (self.heard.append(section is not None), play(section))[1]
        for span in call.spans():
            self.frames += span.frames
            self.delays += [(call.now, call.now - (frame.time + 1e-6) // STEP * STEP) for frame in span.frames[:1]]
        assert call.peak_bitrate <= 32_000

    @property
    def starts(self):
        pieces = (p for d in self.sent for each in d.packets for p in read_pieces(read_packet(each).pixels or b""))
        return [piece.unit for piece in pieces if piece.unit in (Unit.KEY, Unit.SWITCH, Unit.WINDOWED)]

    def untracked(self):
        return [frame.time for frame in self.frames if frame.origin != "tracked"]


def test_a_clean_link_pays_nothing(humming):
    sent = Watched(humming.part(0, 100), Conditions(delay=0.05)).sent
    assert all(each.bye or each.packets for each in sent)
    assert not any(each.blocks or each.wait or each.wanted for each in sent)


def test_a_quick_link_sends_lost_packets_again_in_time(humming):
    watched = Watched(humming, NAMED_LINKS["loss-10"])
    assert np.mean(watched.heard[50:]) > 0.98 and len(watched.untracked()) < 0.08 * len(watched.frames)
    assert not any(each.blocks for each in watched.sent[100:]) and Unit.KEY not in watched.starts[1:]
    assert np.median([delay for _, delay in watched.delays]) < 0.32


def test_only_lost_packets_are_sent_again(humming):
    lost = tuple((time, time + 0.11) for time in np.arange(1, 12, 1.2))
    for delay in (0.05, 0.06, 0.07):
        sent = Watched(humming.part(0, 300), Conditions(delay=delay, outages=lost)).sent
        assert 5 < len({read_packet(each.resent.packet).index for each in sent if each.resent}) <= len(lost)


def test_a_slow_link_that_loses_much_repairs_speech_with_the_erasure_code(humming):
    watched = Watched(humming, Conditions(loss=0.1, delay=0.4))
    assert np.mean(watched.heard[100:]) > 0.965 and not any(each.sendings for each in watched.sent[30:])


def test_repairs_of_the_face_never_hold_up_a_packet():
    encoder = StreamEncoder((96, 64), 25, None, Profile(real_time=True, parts="pixels"), sound=False)
    sender = CallSender(encoder, 28)
    encoder._allocator.protection = Protection(face_code=1)
    for number in range(9):
        sender.add_picture(drifting(number), 0)
        if number == 5:
            assert read_datagram(sender.datagrams(Feedback(), 0.0)[1]).blocks
    waiting = sum(map(len, sender._unsent[0])) + 28 + 12
    assert sender.may_send(round(encoder.bitrate / 4 - sender.bitrate(0.0) * PACING_SECONDS / 8) - waiting, 0.0)
    assert [read_datagram(data).blocks for data in sender.datagrams(Feedback(), 0.0)] == [{}]


@pytest.mark.parametrize("delay", [0.05, 0.4])
def test_one_lost_packet_is_mended_exactly_with_no_new_run(car, delay):
    clean, watched = (Watched(car, Conditions(delay=delay, outages=each)) for each in ((), ((1.5, 1.61),)))
    assert watched.starts == clean.starts and 0 < len(watched.untracked()) / 30 < 2 * delay + 0.5
    assert likeness(car.part(100, None).pictures(), (frame.picture for frame in watched.frames[100:])) > 28


@pytest.mark.parametrize("parts", ["pixels", "both"])
def test_after_a_burst_the_face_is_tracked_within_a_second_and_with_no_key_picture(car, car_avatar, parts):
    link = Conditions(delay=0.05, outages=((1.3, 2.4),))
    watched = Watched(car, link, car_avatar if parts == "both" else None, parts)
    assert 2.2 < max(watched.untracked()) < 3.0
    assert parts == "both" or set(watched.starts[1:]) == {Unit.SWITCH}
    assert likeness(car.part(95, None).pictures(), (frame.picture for frame in watched.frames[95:])) > 26


def test_a_stall_on_the_link_loses_no_speech_and_is_caught_up_with_in_five_seconds(humming):
    watched = Watched(humming.part(0, 300), replace(NAMED_LINKS["clean"], stalls=((3, 4),)))
    times, delays = np.array(watched.delays).T
    assert all(watched.heard) and not watched.untracked() and delays.max() > 1
    assert delays[(times > 9) & (times < 11)].max() < np.median(delays[times < 3]) + 0.05


@pytest.mark.parametrize("bitrate", [8000, 32_000])
def test_a_sender_that_stalls_loses_no_speech_and_keeps_to_the_cap(monkeypatch, bitrate):
    sections, decode = [], SoundDecoder.decode
    monkeypatch.setattr(SoundDecoder, "decode", lambda *given: (sections.append(given[1]), decode(*given))[1])
    near, far = (Endpoint((96, 64), 25, bitrate=bitrate) for _ in range(2))
    far.connect(near.header, 0.0)
    sound, sent, delays = hum(11), [], []
    for step in range(1100):
        now = step / 100
        if not step % 4:
            near.add_picture(drifting(step // 4))
            near.add_sound(sound[160 * step : 160 * step + 640])
        for data in () if 3 <= now < 4 else near.datagrams_to_send(now):
            sent.append((now, len(data) + 28))
            far.receive_datagram(data, now)
        delays += [now - span.frames[0].time for span in far.spans_to_play(now) if span.seconds]
    near.hang_up()
    assert all(sections) and len(delays) > 85 and max(delays) > 0.95 and max(delays[-12:]) < delays[15] + 0.1
    assert max(sum(size for at, size in sent if 0 <= end - at < 2) for end, _ in sent) <= bitrate / 4


def test_the_wire_stays_under_the_cap_when_the_machine_stalls_before_a_sending():
    end, wire, now = Endpoint((96, 64), 25, mode="voice"), [], 0.0
    while now < 7:
        since, size = now, 0
        while end.may_send(100, now):
            size += 100
        now += 0 if wire else 0.3
        end.on_sent(since, now)
        wire.append((now, size))
        now += 0.01
    assert max(sum(size for at, size in wire if 0 <= last - at < 2) for last, _ in wire) == 7900
