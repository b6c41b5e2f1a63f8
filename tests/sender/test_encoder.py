from itertools import islice, pairwise

import numpy as np
import pytest
from lipwire import Avatar, Decoder, Encoder, LipwireError, Picture
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.metrics import sound_scores
from lipwire.apps.bench.model_studies import _in_another_room
from lipwire.apps.media.reader import Recording, in_step
from lipwire.codec.picture import flat, resize
from lipwire.protocol.packet import read_extension, read_packet
from lipwire.sender.tracking.face_points import OVAL, UPPER_LIP_INNER, UPPER_LIP_OUTER, at, face_width, on_mesh
from lipwire.sender.tracking.model_coder import ModelCoder
from lipwire.sender.tracking.vision import FaceFinder
from support import coded, decode, drifting, encode, likeness, meter_of


def test_an_avatar_beats_plain_pixels_and_quality_rises_with_the_rate(studio, studio_avatar):
    clip, scores = studio.part(0, 70), []
    for avatar, cap in ((None, 6000), (studio_avatar, 3000), (studio_avatar, 10_000), (studio_avatar, 40_000)):
        header, packets = encode(clip, avatar, sound=False, bitrate=cap)
        frames = decode(header, packets, avatar)
        assert len(frames) == 70 and meter_of(header, packets).peak_bitrate <= cap
        scores.append(likeness(clip.pictures(), (frame.picture for frame in frames)))
    assert all(better > worse + 0.5 for worse, better in pairwise(scores)), scores


def test_on_the_demos_clip_an_avatar_beats_plain_pixels_on_frames_that_it_knows(car, car_avatar):
    """A weaker form of the test above, for a checkout with no footage."""
    clip = car.part(0, 60)
    pixels = decode(*encode(clip, None, bitrate=6000, parts="pixels"))
    model = decode(*encode(clip, car_avatar, bitrate=6000), car_avatar)
    worse, better = (likeness(clip.pictures(), (frame.picture for frame in frames)) for frames in (pixels, model))
    assert better > worse + 1


def test_any_prefix_of_tiers_is_a_coarser_avatar(studio, studio_avatar):
    clip, scores = studio.part(0, 25), []
    for end in studio_avatar.tier_ends[::2]:
        prefix = Avatar(bytes(studio_avatar)[:end])
        frames = decode(*encode(clip, studio_avatar, sound=False, bitrate=4000), prefix)
        scores.append(likeness(clip.pictures(), (frame.picture for frame in frames)))
    assert 25 < scores[0] < scores[1]


@pytest.mark.parametrize("cap", [2000, 9000, 30_000])
def test_the_cap_holds_on_noise_and_cuts(cap):
    chance, encoder = np.random.default_rng(0), Encoder((96, 64), 30, bitrate=cap, sound=False)
    noise = (Picture.from_rgb(chance.integers(0, 256, (64, 96, 3), np.uint8)) for _ in range(150))
    packets = coded(encoder, (picture if n // 25 % 2 else drifting(n) for n, picture in enumerate(noise)))
    assert meter_of(encoder.header, packets).peak_bitrate <= cap
    assert len(decode(encoder.header, packets)) == 150


@pytest.mark.parametrize(("size", "rate"), [((16, 16), 25), ((96, 64), 2), ((18, 400), 12.5), ((1920, 1080), 30)])
def test_extreme_shapes_and_rates_give_a_frame_for_each_frame(size, rate):
    encoder = Encoder(size, rate, sound=False)
    frames = decode(encoder.header, coded(encoder, (drifting(n, size) for n in range(11))))
    assert len(frames) == 11 and likeness([drifting(10, size)], [frames[-1].picture]) > 24


@pytest.mark.parametrize("cut", [40, 41, 42, 43])
def test_a_cut_falls_on_its_own_frame(car, car_avatar, cut):
    pictures = [p if n < cut else flat(car.size, 235) for n, p in enumerate(car.part(0, 52).pictures())]
    for avatar in (None, car_avatar):
        encoder = Encoder(car.size, car.frame_rate, avatar, bitrate=8000, sound=False)
        frames = decode(encoder.header, coded(encoder, pictures), avatar)
        assert frames[cut - 1].picture.y.mean() < 130 and frames[cut].picture.y.mean() > 220


def test_the_encoder_is_causal(car, car_avatar):
    short, long = (encode(car.part(60, stop), car_avatar)[1] for stop in (90, 110))
    assert short[:-1] == long[: len(short) - 1]


def test_a_thin_rate_drops_to_voice_and_comes_back(studio, studio_avatar):
    encoder, packets = Encoder(studio.size, 25, studio_avatar), []
    for number, (picture, samples) in enumerate(in_step(studio.part(0, 135))):
        if number in (45, 91):  # Codec 2 looks ahead, so its last packet ends a frame later
            encoder.bitrate = 5000 if number == 45 else 30_000
        packets += encoder.add_picture(picture) + encoder.add_sound(samples)
    origins = [frame.origin for frame in decode(encoder.header, packets + encoder.finish(), studio_avatar)]
    assert origins == ["tracked"] * 45 + ["synthesised"] * 45 + ["tracked"] * 45


def test_what_hides_the_face_is_shown(studio, studio_avatar):
    def hidden(picture):
        luma = picture.y.copy()
        luma[150:250, 120:220] = 235
        return picture._replace(y=luma)

    pictures = [hidden(p) if n >= 15 else p for n, p in enumerate(islice(studio.pictures(), 36))]
    encoder = Encoder(studio.size, 25, studio_avatar, bitrate=8000, sound=False)
    frames = decode(encoder.header, coded(encoder, pictures), studio_avatar)
    assert all(frame.picture.y[165:235, 135:205].mean() > 215 for frame in frames[21:])


def test_a_wrong_drawing_is_never_sent_and_the_last_good_frame_is_held_and_marked(car, studio, studio_avatar):
    pictures = [*studio.part(0, 30).pictures(), *(resize(each, studio.size) for each in car.part(0, 30).pictures())]
    encoder = Encoder(studio.size, 25, studio_avatar, bitrate=6000, sound=False)
    frames = decode(encoder.header, packets := coded(encoder, pictures), studio_avatar)
    assert [index for index, each in enumerate(packets) if read_packet(each).weights] == list(range(10))
    for frame, picture in zip(frames[30:], pictures[30:]):
        held = frame.origin == "concealed" and np.array_equal(frame.picture.y, frames[29].picture.y)
        assert held or likeness([frame.picture], [picture]) > 18


def test_a_jump_cut_that_the_avatar_can_draw_needs_no_real_pixels(studio, studio_avatar):
    def moved(picture):
        return Picture.from_rgb(np.pad(picture.to_rgb(), ((0, 0), (44, 0), (0, 0)), "edge")[:, :-44].copy())

    pictures = [moved(p) if n >= 10 else p for n, p in enumerate(studio.part(0, 24).pictures())]
    encoder = Encoder(studio.size, 25, studio_avatar, bitrate=9000, sound=False)
    packets = coded(encoder, pictures)
    assert all(read_packet(each).weights for each in packets[:-1])
    assert likeness(pictures[10:11], [decode(encoder.header, packets, studio_avatar)[10].picture]) > 28


def test_another_persons_avatar_is_set_aside(car, studio_avatar):
    clip = car.part(0, 40)
    streams = [(avatar, *encode(clip, avatar, bitrate=12_000)) for avatar in (studio_avatar, None)]
    assert all(packet.weights is None or packet.view for packet in map(read_packet, streams[0][2]))
    wrong, none = (likeness(clip.pictures(), (f.picture for f in decode(h, p, a))) for a, h, p in streams)
    assert wrong > none - 0.3


def test_an_avatar_stays_in_use_in_another_room(studio, studio_avatar):
    pictures, scores = list(_in_another_room(studio.part(0, 90).pictures())), []
    for avatar in (None, studio_avatar):
        encoder = Encoder(studio.size, 25, avatar, bitrate=10_000, sound=False)
        packets = coded(encoder, pictures)
        faces = [
            [p.y[130:260, 120:230] for p in each]
            for each in (pictures, (f.picture for f in decode(encoder.header, packets, avatar)))
        ]
        scores.append(np.abs(np.subtract(*faces, dtype=float)).mean())
    assert [index for index, packet in enumerate(packets[:-1]) if not read_packet(packet).weights] == []
    assert scores[1] < 0.8 * scores[0], scores


def test_with_no_avatar_one_is_grown_and_survives_lost_increments(studio):
    encoder = Encoder(studio.size, 25, bitrate=24_000, sound=False)
    header, packets = encoder.header, coded(encoder, studio.part(375, None).pictures())
    carrying = [index for index, packet in enumerate(packets) if read_extension(read_packet(packet).extension).symbols]
    decoder = Decoder(header)
    spans = list(decoder.decode(None if index in carrying[3:60:12] else p for index, p in enumerate(packets)))
    assert (
        decoder.learned_avatar is not None
        and read_packet(packets[-2]).weights
        and spans[0].frames[0].origin == "tracked"
    )
    last = [frame for span in spans for frame in span.frames][-15:]
    assert {frame.origin for frame in last} == {"tracked"}
    assert likeness(studio.part(735, None).pictures(), (frame.picture for frame in last)) > 32


def test_speech_is_clear_and_in_step_and_silence_is_nearly_free(footage):
    speech = Recording(footage / "speech/arctic_a0001.wav").all_sound()
    encoder = Encoder((64, 64), 25, mode="voice")
    packets = encoder.add_sound(np.pad(speech, (0, 32000))) + encoder.finish()
    sound = np.concatenate([span.sound for span in Decoder(encoder.header).decode(packets)])
    scores = sound_scores(speech, sound)
    assert len(sound) == len(speech) + 32000
    assert scores["stoi"] > 0.94 and abs(scores["sound_lag"]) < 0.002
    assert max(map(len, packets[-8:-1])) <= 4


@pytest.mark.parametrize(
    "options",
    [{"size": (15, 16)}, {"frame_rate": 60}, {"bitrate": 3000}, {"mode": "mime"}, {"mode": "voice", "sound": False}],
)
def test_what_cannot_be_coded_is_refused(options):
    with pytest.raises(LipwireError, match="; "):
        Encoder(**{"size": (64, 64), "frame_rate": 25} | options)


def test_a_bare_array_is_not_taken_for_a_picture():
    with pytest.raises(LipwireError, match="from_rgb"):
        Encoder((64, 64), 25).add_picture(np.zeros((64, 64, 3), np.uint8))


def test_a_tangled_mesh_is_started_afresh(studio, studio_avatar):
    coder, picture = ModelCoder(studio_avatar, studio.size), next(studio.pictures())
    face = next(Detections.of([picture]).faces())

    def error():
        return coder.measure(picture, face, coder.track(picture, face))[0].squared_error

    good, tracker = error(), coder.tracker
    tracker.parameters = tracker.parameters + 40 * (np.arange(len(tracker.parameters)) < 30).astype(np.float32)
    assert error() < 1.5 * good


@pytest.mark.parametrize("face", [True, False])
@pytest.mark.parametrize("light", [0.25, 1.0])
def test_sensor_noise_never_leaves_the_screen_grey(car, car_avatar, face, light):
    chance = np.random.default_rng(0)
    clean = list(car.part(0, 20).pictures()) if face else [drifting(number) for number in range(20)]
    clean = [resize(each._replace(y=(16 + light * (each.y - 16.0)).astype(np.uint8)), (512, 416)) for each in clean]
    noisy = (Picture(*(chance.normal(plane, 12).clip(0, 255).astype(np.uint8) for plane in each)) for each in clean)
    encoder = Encoder((512, 416), 25, car_avatar, bitrate=20_000, sound=False)
    frames = decode(encoder.header, coded(encoder, noisy), car_avatar)
    assert {frame.origin for frame in frames} == {"tracked"}
    assert all(np.corrcoef(frame.picture.y.ravel(), each.y.ravel())[0, 1] > 0.7 for frame, each in zip(frames, clean))


def test_an_upper_lip_that_has_slipped_onto_the_lower_comes_back(studio, studio_avatar):
    """The pixels may not pull it out, so the next fit must start nearer to the landmarks."""
    coder, picture = ModelCoder(studio_avatar, studio.size), next(studio.pictures())
    face, layer, lip = on_mesh(FaceFinder().find_afresh(picture)), studio_avatar.model.person.layer, at(UPPER_LIP_OUTER)
    right, slip = coder.track(picture, face).vertices, np.zeros_like(layer.rest)
    slip[lip + at(UPPER_LIP_INNER), 1] = 0.09 * face_width(face)
    coder.tracker.parameters[: len(layer.shape_modes)] += np.linalg.lstsq(layer.shape_modes.T, slip.ravel(), 1e-2)[0]
    slipped, start = (layer.vertices(each) for each in (coder.tracker.parameters, coder.tracker._start(face)[0]))
    assert (start - right)[lip, 1].mean() < 0.8 * (slipped - right)[lip, 1].mean()


def test_an_outline_that_the_detector_keeps_misplacing_does_not_push_the_hair(studio, studio_avatar):
    """The pixels pull the face back after such a push, but not the hair, so pushes would add up."""
    coder, picture = ModelCoder(studio_avatar, studio.size), next(studio.pictures())
    face, layer = on_mesh(FaceFinder().find_afresh(picture)), studio_avatar.model.person.layer
    face[at(OVAL), 0] += 0.06 * face_width(face)
    fitted = [coder.track(picture, face).vertices for _ in range(5)][-1]
    push = layer.vertices(coder.tracker._start(face)[0]) - fitted
    assert np.abs(push[len(face) :]).mean() < 0.001 * face_width(face)
