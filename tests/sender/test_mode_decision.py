import cv2
import numpy as np
import pytest
from lipwire.codec.picture import flat
from lipwire.sender.analysis import AnalysedFrame, frames_between
from lipwire.sender.costs import Costs, Forecast
from lipwire.sender.distortion import distortion, structure_error
from lipwire.sender.mode_decision import Decision, Mode, choose
from lipwire.sender.split import LEAST_SHARE, split_for_model
from lipwire.sender.tracking.face_points import at, on_mesh
from lipwire.sender.tracking.vision import FaceFinder

WEIGHT_BYTES = 2000 / 2 ** (np.arange(64) / 5.5)


def until_it_changes(decision, model, pixels):
    """The packets that it takes, and the decision then."""
    before = decision.mode
    for count in range(1, 500):
        if (decision := choose(decision, Costs(model, pixels), pixels_running=True)).mode is not before:
            return count, decision
    return None, decision


def test_the_mode_changes_sooner_the_more_that_saves():
    large, small, none = (until_it_changes(Decision(), model, 0.2)[0] for model in (0.04, 0.18, 0.21))
    assert large <= 2 and small >= 12 and none is None


def test_a_misshapen_model_is_left_at_once():
    assert until_it_changes(Decision(Mode.MODEL), 0.6, 0.2) == (1, Decision(Mode.PIXELS))


def test_a_stream_starts_with_a_model_that_is_no_worse_than_pixels():
    assert choose(Decision(), Costs(0.2, 0.2), pixels_running=False).mode is Mode.MODEL


def test_the_forecast_learns_what_pixels_give_and_allows_for_lent_bytes():
    whole, part, frame = Forecast(), Forecast(), AnalysedFrame(flat((64, 64), 100), None, False)
    for _ in range(100):
        for forecast, fraction in ((whole, 1.0), (part, 0.4)):
            forecast.add(100, frame)
            forecast.add_pixels(0.3, fraction)
    assert whole.distortion == pytest.approx(0.3, rel=0.01) and 0.15 < part.distortion < 0.22


@pytest.mark.parametrize(("cut", "expected"), [(None, [1, 2]), (0, [3, 3]), (1, [0, 3]), (2, [0, 0])])
def test_frames_that_were_not_fitted_are_interpolated_but_never_across_a_cut(cut, expected):
    *skipped, last = (AnalysedFrame(None, None, place == cut, weights=np.array([3.0])) for place in range(3))
    assert [frame.weights[0] for frame in frames_between(np.zeros(1), skipped, last)] == expected


@pytest.mark.parametrize("avatar_step", [None, 0, 30, 63])
def test_a_split_spends_no_more_than_it_has_and_keeps_the_weights_alive(avatar_step):
    split = split_for_model(100, WEIGHT_BYTES, 0 * WEIGHT_BYTES, avatar_step, running=False)
    assert split.weight_bytes + split.residual_bytes + split.avatar_bytes == pytest.approx(100)
    assert 0.85 * LEAST_SHARE * 100 < split.weight_bytes <= 100
    assert (split.avatar_bytes > 50) == (avatar_step in (30, 63))


def test_a_sharp_face_a_pixel_away_beats_a_blur_in_the_right_place(car):
    luma = cv2.resize(next(car.pictures()).y[20:120, 40:140], (192, 192), interpolation=cv2.INTER_CUBIC)
    moved, blurred = np.roll(luma, 1, 1), cv2.GaussianBlur(luma, (0, 0), 1.5)
    assert cv2.norm(luma, moved) > cv2.norm(luma, blurred)
    assert distortion(luma, luma, None) == 0 < distortion(luma, moved, None) < 0.6 * distortion(luma, blurred, None)


def test_a_bent_jaw_shows_in_the_structure_error_although_the_distortion_prefers_it_to_a_blur(car):
    real = next(car.pictures()).y.astype(np.float32)
    face = on_mesh(FaceFinder().find_afresh(next(car.pictures())))
    x, y = face[at([152])[0], :2]
    down, across = np.indices(real.shape, np.float32)
    bend = 6 * np.exp(-((across - x) ** 2 + (down - y) ** 2) / 800).astype(np.float32)
    bent, blurred = cv2.remap(real, across + bend, down, cv2.INTER_CUBIC), cv2.GaussianBlur(real, (0, 0), 1)
    assert distortion(real, bent, face) < distortion(real, blurred, face)
    assert structure_error(real, bent, face) > 3 * structure_error(real, blurred, face)
