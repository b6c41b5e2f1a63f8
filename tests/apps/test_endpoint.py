import cv2
import numpy as np
import pytest
from lipwire import Avatar, BadData, Encoder, Endpoint, LipwireError
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.experience import Experience
from lipwire.apps.bench.metrics import psnr, region_error
from lipwire.apps.bench.simulated_call import CallSettings, SimulatedCall
from lipwire.apps.media.reader import Recording
from lipwire.apps.system.link import NAMED_LINKS
from lipwire.codec.picture import crop, resize, signed
from lipwire.protocol.signalling import CALL_VERSION, check_call_version
from lipwire.receiver import avatar_store
from lipwire.sender.avatars import schedule
from lipwire.sender.distortion import distortion
from support import ROOT, coded, decode, likeness, write_clip


@pytest.fixture(scope="module")
def long_car(car, tmp_path_factory):
    """The demo's clip there and back, for 12 s."""
    pictures = list(car.pictures())
    return Recording(write_clip(tmp_path_factory.mktemp("car") / "car.mkv", pictures + pictures[::-1] + pictures[:60]))


def frames_of(call):
    return [frame for span in call.spans() for frame in span.frames]


def test_a_first_call_grows_an_avatar_from_its_own_pictures_and_repeats_with_its_seed(car, tmp_path):
    # For 18 s. In less, how many increments get through depends on which packets are lost.
    pictures = list(car.pictures())
    clip = Recording(write_clip(tmp_path / "car.mkv", (pictures + pictures[::-1]) * 2 + pictures[:60]))
    calls = [SimulatedCall(clip, None, CallSettings(link=NAMED_LINKS["loss-20"], seed=3)) for _ in range(2)]
    first, second = map(frames_of, calls)
    assert likeness((f.picture for f in first), (f.picture for f in second)) > 99 and calls[0].peak_bitrate <= 32_000
    received = [Avatar(data).hash for data in calls[0].far_kept.received]
    assert len(received) == 3 and calls[0].near_kept.own.hash in received
    assert likeness(clip.part(200, None).pictures(), (f.picture for f in first[200:])) > 24


def test_a_first_avatar_costs_real_pixels_some_detail_and_then_draws_a_clearer_face(long_car):
    source, faces = list(long_car.pictures()), Detections.of_clip(long_car)
    both, pixels = (
        [frame.picture for frame in frames_of(SimulatedCall(long_car, None, CallSettings(parts=parts)))]
        for parts in ("both", "pixels")
    )

    def face_psnr(shown):
        return psnr(np.mean([region_error(source[n], shown[n], faces.landmarks(n)) for n in range(175)]))

    # In these 7 s the young avatar takes up to 70% of the bytes, and at first all but the face is blurred.
    assert face_psnr(both) > face_psnr(pixels) - 3
    assert likeness(source[:175], both[:175]) > likeness(source[:175], pixels[:175]) - 4.5

    def at_the_end(shown):
        return sum(distortion(signed(source[n])[0], signed(shown[n])[0], faces.landmarks(n)) for n in range(250, 295))

    assert at_the_end(both) < 0.9 * at_the_end(pixels)
    assert likeness(source[250:], both[250:]) > 29.5


def test_a_face_at_20_percent_loss_is_never_untracked_for_long(long_car, car_avatar):
    call, experience = (
        SimulatedCall(long_car, car_avatar, CallSettings(link=NAMED_LINKS["loss-20"])),
        Experience(long_car),
    )
    for span in call.spans():
        experience.add(span)
    assert experience.scores()["longest_untracked"] <= 1


def test_an_avatar_from_another_day_keeps_its_person_and_gets_a_new_room(long_car, car_avatar, tmp_path):
    def another_day(picture):
        moved = crop(picture, (16, 8, 160, 136))
        return resize(
            moved._replace(y=cv2.convertScaleAbs(moved.y, alpha=0.7, beta=10), u=cv2.add(moved.u, 25)), (176, 144)
        )

    clip = Recording(write_clip(tmp_path / "a.mkv", map(another_day, long_car.part(0, 125).pictures())))
    frames_of(call := SimulatedCall(clip, car_avatar, CallSettings(64_000)))
    grown = Avatar(call.far_kept.received[-1])
    assert grown.learned.base.chunks == car_avatar.learned.base.chunks
    assert grown.model.room.layer.mean[1].mean() > car_avatar.model.room.layer.mean[1].mean() + 15


@pytest.mark.parametrize("whole", [False, True])
def test_a_refused_avatar_is_not_switched_to(long_car, monkeypatch, caplog, whole):
    class Refusing(Avatar):
        def _set(self, *_):
            raise BadData("no; never")

    monkeypatch.setattr(avatar_store, "Avatar", Refusing)
    call = SimulatedCall(long_car, None, CallSettings(200_000, parts="pixels" if whole else "both"))
    if whole:
        call.near.send_avatar(Avatar((ROOT / "tests/vectors/v1.avatar").read_bytes()))
    shown = frames_of(call)[-60:]
    assert [event.kind for event in call.events] == ["avatar refused", "ended"]
    assert ("refused our avatar" in caplog.text) == whole and {frame.origin for frame in shown} == {"tracked"}
    assert likeness(long_car.part(240, None).pictures(), (frame.picture for frame in shown)) > 28


@pytest.mark.parametrize("error", [BadData("odd"), cv2.error("odd")])
def test_a_failed_background_build_is_logged_and_the_stream_goes_on(car, monkeypatch, caplog, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(schedule, "new_look", fail)
    encoder = Encoder(car.size, car.frame_rate, sound=False)
    assert len(decode(encoder.header, coded(encoder, car.pictures()))) == 120
    assert "could not be learned" in caplog.text and "odd" in caplog.text


def test_an_avatar_with_no_face_mesh_is_refused_for_tracking_but_not_for_voice():
    avatar = Avatar((ROOT / "tests/vectors/v1.avatar").read_bytes())
    for make in (Encoder, Endpoint):
        with pytest.raises(LipwireError, match="no face that can be tracked"):
            make((64, 64), 25, avatar)
    assert Encoder((64, 64), 25, avatar, mode="voice").finish()


@pytest.mark.parametrize(("step", "words"), [(1, "update this end"), (-1, "ask them to update")])
def test_a_call_between_releases_says_which_end_to_update(step, words):
    with pytest.raises(LipwireError, match=words):
        check_call_version(CALL_VERSION + step)
