import numpy as np
import pytest
from lipwire.sender.mode_decision import Mode, ModeDecision, Trigger
from lipwire.sender.profile import Profile
from lipwire.sender.tracking.fit_quality import FitQuality

BYTES = 200


def fit(cost):
    """Its break-even in a clean call is 0.34."""
    cells = np.zeros((4, 4), bool)
    return FitQuality(cells, cells, residual_cost=cost, face_cost=cost, wrong=0.0, squared_error=4.0, detail=BYTES)


def trials_to_adopt(decision, cost):
    for count in range(1, 100):
        decision.after_trial(fit(cost), pixels_running=True)
        if decision.mode is Mode.MODEL:
            return count
    return None


@pytest.fixture
def call():
    return ModeDecision(Profile(real_time=True), BYTES)


@pytest.mark.parametrize(("cost", "loss", "trials"), [(0.1, 0, 3), (0.2, 0, 16), (0.27, 0, None), (0.27, 0.01, 3)])
def test_a_call_leaves_real_pixels_as_soon_as_the_gain_is_clear(call, cost, loss, trials):
    call.loss = loss
    assert trials_to_adopt(call, cost) == trials


@pytest.mark.parametrize(("cost", "trials"), [(0.1, 3), (0.2, 32)])
def test_a_model_that_failed_waits_longer_unless_it_fits_very_well(call, cost, trials):
    trials_to_adopt(call, cost)
    call.fire(Trigger.MODEL_FAILS)
    assert trials_to_adopt(call, cost) == trials


def test_an_avatar_that_is_still_on_its_way_can_promise_but_is_not_drawn(call):
    for _ in range(20):
        call.after_forecast(fit(0.1))
    assert call.is_promising and call.mode is Mode.PIXELS
