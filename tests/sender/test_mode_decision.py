import cv2
import numpy as np
import pytest
from lipwire.sender.allocation import LEAST_FOR_WEIGHTS, split_for_model
from lipwire.sender.distortion import distortion, structure_error
from lipwire.sender.mode_decision import Mode, ModeDecision, PixelForecast
from lipwire.sender.tracking.face_points import at, on_mesh
from lipwire.sender.tracking.vision import FaceFinder

WEIGHT_BYTES = 2000 / 2 ** (np.arange(64) / 5.5)


def packets_to_change(decision, model, pixels):
    before = decision.mode
    for count in range(1, 500):
        decision.choose(model, pixels, pixels_running=True)
        if decision.mode is not before:
            return count
    return None


def test_the_mode_changes_sooner_the_more_that_saves():
    large, small, none = (packets_to_change(ModeDecision(), model, 0.2) for model in (0.05, 0.18, 0.21))
    assert large <= 5 and small > 25 and none is None


def test_a_misshapen_model_is_left_at_once_and_then_waits_longer_to_return():
    decision = ModeDecision()
    first = packets_to_change(decision, 0.1, 0.2)
    assert packets_to_change(decision, 1.0, 0.2) == 1 and decision.mode is Mode.HANDOVER
    decision.pixels_sent()
    assert packets_to_change(decision, 0.1, 0.2) > 3 * first


def test_a_stream_starts_with_a_model_that_is_no_worse_than_pixels():
    decision = ModeDecision()
    decision.choose(0.2, 0.2, pixels_running=False)
    assert decision.mode is Mode.MODEL


def test_the_forecast_learns_what_pixels_give_and_allows_for_lent_bytes():
    whole, part = PixelForecast(), PixelForecast()
    for _ in range(100):
        for forecast, fraction in ((whole, 1.0), (part, 0.4)):
            forecast.add(100, 5000, None)
            forecast.correct(0.3, fraction)
    assert whole.distortion == pytest.approx(0.3, rel=0.01) and 0.15 < part.distortion < 0.22


@pytest.mark.parametrize("avatar_step", [None, 0, 30, 63])
def test_a_split_spends_no_more_than_it_has_and_keeps_the_weights_alive(avatar_step):
    split = split_for_model(100, WEIGHT_BYTES, 0 * WEIGHT_BYTES, avatar_step, running=False)
    assert split.weight_bytes + split.residual_bytes + split.avatar_bytes == pytest.approx(100)
    assert 0.85 * LEAST_FOR_WEIGHTS * 100 < split.weight_bytes <= 100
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
