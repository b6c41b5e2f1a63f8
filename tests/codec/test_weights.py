import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lipwire.codec.bitstream import arrays, weights
from lipwire.protocol.wire import Reader
from lipwire.sender.rate.shaping import shaping_of

COUNT = 40
TABLE = weights.expand(np.array([[60] * COUNT, [45] * COUNT, [30] * COUNT, [62] * COUNT]))


def coded_walk(step, period, packets=12, version=3):
    targets = np.cumsum(np.random.default_rng(0).normal(0, 90, (packets * 3, COUNT)), 0).reshape(packets, 3, COUNT)
    before, coded = np.zeros(COUNT, np.int64), []
    for index, rows in enumerate(targets):
        coded.append(weights.encode_weights(TABLE, before, index, rows, step, period, version))
        before = coded[-1].weights[-1]
    return targets, coded


@pytest.mark.parametrize("step", [0, 20, 35])
@pytest.mark.parametrize("version", [2, 3])
def test_the_decoder_has_the_encoders_weights_and_they_are_within_a_step(step, version):
    before = np.zeros(COUNT, np.int64)
    for index, (target, coded) in enumerate(zip(*coded_walk(step, 4, version=version))):
        rows, _ = weights.decode_weights(TABLE, before, index, coded.data, 3, version)
        assert np.array_equal(rows, coded.weights)
        assert np.abs(rows - target).max() <= 2 * weights.STEPS[step]
        before = rows[-1]


@pytest.mark.parametrize("period", [1, 2, 4, weights.LONG_PERIOD])
def test_a_late_joiner_is_exact_after_one_refresh_period(period):
    _, coded = coded_walk(15, period, packets=5 + period)
    before, exact = np.zeros(COUNT, np.int64), []
    for index in range(5, 5 + period):
        before = weights.decode_weights(TABLE, before, index, coded[index].data, 3, 3)[0][-1]
        exact.append(np.array_equal(before, coded[index].weights[-1]))
    assert exact[-1] and not any(exact[: min(period, COUNT // 2) - 1])


@given(st.lists(st.integers(-(2**24), 2**24), min_size=1, max_size=50))
def test_integers_survive(values):
    assert arrays.read_integers(Reader(arrays.write_integers(np.array([values])), "")).tolist() == [values]


def test_shaping_lets_overlapping_weights_draw_more_exactly_in_fewer_bytes():
    chance = np.random.default_rng(0)
    modes = chance.normal(size=(12, 40)) / 12**0.5
    metric, table = modes.T @ modes, weights.expand(np.tile([[66], [45], [30], [62]], 40))
    targets, results = np.cumsum(chance.normal(0, 100, (60, 40)), 0), []
    for shaping in (weights.NO_SHAPING, shaping_of(metric, table, 32)):
        before, size, error = 0 * table[0], 0, 0.0
        for index, rows in enumerate(np.split(targets, 20)):
            coded = weights.encode_weights(table, before, index, rows, 32, weights.LONG_PERIOD, 3, shaping)
            assert (weights.decode_weights(table, before, index, coded.data, 3, 3)[0] == coded.weights).all()
            before, size = coded.weights[-1], size + len(coded.data)
            error += np.square((coded.weights - rows) @ modes.T).sum()
        results.append((size, error))
    assert results[1][0] < results[0][0] and results[1][1] < 0.5 * results[0][1]
