import numpy as np
import pytest
from lipwire.apps.feed.page import ProgrammeClock
from lipwire.receiver.playout import Playout

HALF_AN_HOUR = 15_000  # packets


@pytest.mark.parametrize("drift", [-500e-6, 0, 500e-6])
def test_the_wait_stays_short_and_packets_on_time_for_half_an_hour(drift):
    playout, chance, waits = Playout(), np.random.default_rng(0), []
    for index in range(HALF_AN_HOUR):
        sent = index * 0.12 * (1 + drift)
        playout.arrived(index, arrival := sent + chance.uniform(0, 0.03))
        waits.append((playout.due(index) - sent, playout.due(index) < arrival))
        playout.duration(silent=False)
    wait, late = np.array(waits).T
    assert wait[-1000:].max() < 0.06 and late.mean() < 0.005


def test_the_buffer_grows_with_jitter_and_shrinks_after_it():
    playout, chance, waits = Playout(), np.random.default_rng(0), []
    for index in range(900):
        playout.arrived(index, index * 0.12 + chance.uniform(0, 0.2 if 300 <= index < 600 else 0.01))
        waits.append(playout.due(index) - index * 0.12)
        playout.duration(silent=index % 10 == 0)
    assert waits[299] < 0.04 and waits[599] > 0.18 and waits[899] < 0.04


@pytest.mark.parametrize("drift", [-200e-6, 200e-6])
def test_an_overlay_keeps_to_the_programme_for_half_an_hour(drift):
    clock, chance = ProgrammeClock(), np.random.default_rng(0)
    for frame in range(45_000):
        real = frame / 25 * (1 + drift)
        assert 0 < clock.due(frame / 25, real + chance.uniform(0, 0.05) * (frame > 0)) - real < 0.1


def test_a_sudden_delay_loses_only_the_packets_that_reveal_it():
    playout, arrivals = Playout(), [index * 0.12 + 0.2 * (index >= 60) for index in range(100)]
    playout.arrived(0, 0.0)
    heard, lost = 1, 0
    for index, arrival in enumerate(arrivals):
        while heard < len(arrivals) and arrivals[heard] <= playout.due(index):
            playout.arrived(heard, arrivals[heard])
            heard += 1
        lost += (missing := arrival > playout.due(index))
        playout.duration(silent=False, missing=missing)
    assert 0 < lost <= 4
