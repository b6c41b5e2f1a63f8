"""What a call makes of the avatar that it starts with."""

from dataclasses import replace

import numpy as np
import pytest
from lipwire import Avatar, Picture
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.face_square import FaceSquare
from lipwire.apps.bench.periods import Period
from lipwire.apps.bench.simulated_call import CallSettings, SimulatedCall
from lipwire.apps.call.cache import AvatarCache
from lipwire.apps.call.kept import supersedes
from lipwire.apps.media.reader import Recording
from lipwire.codec.picture import crop, resize
from lipwire.codec.speech.phones import PACKET_TICKS
from lipwire.codec.speech.visemes import SILENCE
from lipwire.protocol.container import Kind
from lipwire.protocol.datagram import read_datagram
from lipwire.protocol.limits import MAX_OFFERED_STATES
from lipwire.protocol.packet import read_packet
from lipwire.sender.avatars.schedule import SPEECH_SHARE, Schedule
from lipwire.sender.learning.first_picture import for_new_person
from lipwire.sender.learning.learner import Learner
from lipwire.sender.learning.shots import Shot
from lipwire.sender.learning.speech.record import SpeechRecord
from lipwire.sender.picture_coder import PictureCoder
from lipwire.sender.residual.av1_coder import Av1Coder
from lipwire.sender.tracking.vision import Segmenter
from support import ROOT, likeness, write_clip


def frames_of(call):
    return [frame for span in call.spans() for frame in span.frames]


def test_a_call_at_8k_is_tracked_in_pairs_of_packets_under_its_cap(studio, studio_avatar):
    call, sent = SimulatedCall(clip := studio.part(0, 140), studio_avatar, CallSettings(8000)), []
    add = call.bytes.add
    call.bytes.add = lambda data, *rest: (sent.append(read_datagram(data)), add(data, *rest))
    frames = frames_of(call)
    assert {frame.origin for frame in frames} == {"tracked"} and call.peak_bitrate <= 8000
    # With pairs only, each 2 s of the cap would have to carry 18 packets.
    assert [len(each.packets) for each in sent[:18]] == ([2] * 8 + [1]) * 2
    assert sum(each.report is not None for each in sent[9:18]) >= 4
    assert not any(read_packet(packet).phones for each in sent[1:18] for packet in each.packets)
    assert likeness(clip.pictures(), (frame.picture for frame in frames)) > 32


def test_an_avatar_is_reframed_at_once_for_a_camera_that_has_zoomed(car, car_avatar, tmp_path):
    zoomed = [resize(crop(picture, (22, 10, 154, 118)), car.size) for picture in car.part(0, 20).pictures()]
    call = SimulatedCall(Recording(write_clip(tmp_path / "a.mkv", zoomed)), car_avatar, CallSettings(10_000))
    assert likeness(zoomed, (frame.picture for frame in frames_of(call))) > 25.5
    assert call.near_kept.own.learned.look.framing.scale == pytest.approx(4 / 3, rel=0.1)  # the head moves too


def test_an_avatar_of_version_2_is_grown_and_a_later_call_starts_from_the_result(car):
    picture, clip = next(car.pictures()), car.part(0, 100)
    shot = Shot(picture, next(Detections.of([picture]).faces()), Segmenter().matte(picture))
    old = Avatar(bytes(Avatar.grown(None, [c for c in for_new_person(shot, None, 3000) if c.kind != Kind.LOOK], 2)))
    avatar, scores = old, []
    for _ in range(2):
        frames = frames_of(call := SimulatedCall(clip, avatar, CallSettings(parts="model")))
        scores.append(likeness(clip.pictures(), (frame.picture for frame in frames)))
        avatar = Avatar(bytes(call.near_kept.own))
    assert (old.version, avatar.version) == (2, 3) and list(avatar.learned.base.chunks) == old.chunks
    assert scores[1] > scores[0] + 0.5


def test_a_thin_first_call_spends_no_key_picture_on_the_bytes_that_its_avatar_borrows(studio, monkeypatch):
    sizes, key = [], Av1Coder.key
    monkeypatch.setattr(Av1Coder, "key", lambda coder, *rest: (sizes.append(rest[1]), key(coder, *rest))[1])
    frames_of(SimulatedCall(studio.part(0, 150), None, CallSettings(14_000)))
    assert len(sizes) == 1


def face_likeness(clip, frames):
    """After the first second."""
    detections = Detections.of(clip.pictures())
    square = FaceSquare(clip.size, detections.face_side)
    boxes = [square.follow(detections.landmarks(number)) for number in range(len(detections))]
    both = clip.pictures(), (frame.picture for frame in frames)
    return likeness(*(list(map(crop, pictures, boxes))[25:] for pictures in both))


def test_a_calls_real_pixels_favour_the_face(footage, monkeypatch):
    clip, scores = Recording(footage / "long/lecture.mkv").part(500, 620), []
    for _ in range(2):
        scores.append(face_likeness(clip, frames_of(SimulatedCall(clip, None, CallSettings(parts="pixels")))))
        monkeypatch.setattr(PictureCoder, "_window", lambda *_: None)
    assert scores[0] > scores[1] + 0.5


def test_a_calls_corrections_mend_a_face_that_the_avatar_cannot_draw(studio, studio_avatar, tmp_path):
    """A shadow crosses it."""
    x = np.arange(studio.size[0])
    shaded = [
        each._replace(y=(each.y * (1 - 0.15 * np.exp(-np.square((x - 130 - number) / 10)))).astype(np.uint8))
        for number, each in enumerate(studio.part(0, 75).pictures())
    ]
    clip, scores = Recording(write_clip(tmp_path / "a.mkv", shaded)), []
    for parts in ("both", "model"):
        frames = frames_of(call := SimulatedCall(clip, studio_avatar, CallSettings(16_000, parts=parts)))
        scores.append(face_likeness(clip, frames))
        assert call.bytes.during(Period("whole", 0, 3))["model_seconds"] > 2.8
    assert scores[0] > scores[1] + 1.5


def test_a_change_of_light_in_a_call_is_learned(studio, studio_avatar, tmp_path):
    """The patch of light is one that no light mode can draw."""
    y, x = np.indices(studio.size[::-1])
    lamp = 30 * np.exp(-((x - 150) ** 2 + (y - 170) ** 2) / 1200)
    pictures = [
        Picture((each.y + lamp * (number >= 60)).clip(0, 255).astype(np.uint8), each.u, each.v)
        for number, each in enumerate(studio.part(0, 340).pictures())
    ]
    clip = Recording(write_clip(tmp_path / "a.mkv", pictures))
    frames = frames_of(SimulatedCall(clip, studio_avatar, CallSettings(16_000, parts="model")))
    early, late = (np.mean((pictures[n].y - frames[n].picture.y.astype(float))[lamp > 15]) for n in (66, 335))
    assert early > 5 and abs(late) < 0.35 * early


def test_weights_that_came_too_late_are_asked_for_afresh(car, car_avatar):
    """The receiver counts no loss, so only its request can end the long wait between refreshes."""
    call = SimulatedCall(car.part(0, 70), car_avatar, CallSettings(parts="model"))
    decoder = call.far._receiver.decoder
    accept = decoder.accept
    decoder.accept = lambda packet, parts: None if packet.index == 5 else accept(packet, parts)
    origins = [frame.origin for frame in frames_of(call)]
    assert "concealed" in origins and set(origins[48:]) == {"tracked"}


def test_weights_that_come_late_still_serve_to_predict_the_next(car, car_avatar, monkeypatch):
    monkeypatch.setattr("lipwire.receiver.losses.Losses.usual_run", 1)  # or the packet would be waited for
    calls = [SimulatedCall(car.part(0, 40), car_avatar, CallSettings(parts="model")) for _ in range(2)]
    decoder, held = calls[1].far._receiver.decoder, []
    accept = decoder.accept

    def accept_late(packet, _):
        held.append(packet)
        while held and (held[0].index != 5 or decoder.queue.next_index > 5):
            accept(held.pop(0))

    decoder.accept = accept_late
    prompt, late = map(frames_of, calls)
    concealed = [number for number, frame in enumerate(late) if frame.origin == "concealed"]
    after = max(concealed) + 4
    assert 0 < len(concealed) <= 4 and likeness([prompt[after].picture], [late[after].picture]) > 38


def test_the_states_of_several_peers_are_kept_and_a_small_one_replaces_nothing(car_avatar):
    small, cache = Avatar((ROOT / "tests/vectors/v3.avatar").read_bytes()), AvatarCache()
    for avatar in (car_avatar, *[small] * MAX_OFFERED_STATES):
        cache.add_state("a camera", avatar)
    assert cache.states("a camera") == [small.hash, car_avatar.hash] and cache.states("another") == []
    assert not supersedes(small, car_avatar, "") and supersedes(small, car_avatar, car_avatar.hash)


def test_a_speech_model_waits_until_a_thin_call_can_spare_its_bytes(car_avatar):
    record, mute = SpeechRecord(), replace(car_avatar.speech, network=None, trisemes=None)
    for index in range(500):
        record.hear(index, (np.full(PACKET_TICKS, SILENCE + 1), np.zeros((0, 0))))
        record.see(index, [np.zeros(1)], [0.05])
    # The avatar's bytes in that minute, at 8k and at 16k.
    thin, thicker = (SPEECH_SHARE * 500 * each for each in (18, 75))
    assert not record.is_due(mute, False, thin) and record.is_due(mute, False, thicker)
    small = replace(mute, network=object())
    assert not record.is_due(small, False, thicker) and record.is_due(small, False, 4 * thicker)


def test_a_change_of_scene_does_not_wait_behind_a_large_increment(car, car_avatar, tmp_path, monkeypatch):
    pictures, step = list(car.part(0, 80).pictures()), Learner.step
    mirrored = [Picture(*(np.ascontiguousarray(plane[:, ::-1]) for plane in each)) for each in pictures]
    monkeypatch.setattr(Learner, "step", lambda learner, lesson: step(learner, replace(lesson, budget_bytes=40_000)))
    on_delivery, delivered = Schedule.on_delivery, []
    monkeypatch.setattr(Schedule, "on_delivery", lambda it, step: (delivered.append(step), on_delivery(it, step)))
    clip = Recording(write_clip(tmp_path / "a.mkv", pictures + mirrored + mirrored[::-1]))
    call = SimulatedCall(clip, car_avatar, CallSettings(12_000))
    frames_of(call)
    assert any(step.replaces_look for step in delivered) and bytes(call.near_kept.own) in call.far_kept.received
