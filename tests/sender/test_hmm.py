import numpy as np
from lipwire.codec.speech.model import STATES
from lipwire.sender.learning.speech import hmm


def test_a_long_segment_that_runs_through_its_states_backwards_still_counts_every_tick():
    means = 20.0 * np.arange(STATES)[:, None]
    observed = np.repeat(means[::-1], 40, 0)
    spans, ids, stay = np.array([[0, len(observed)]]), np.arange(STATES)[None], np.full((1, STATES), 0.9)
    totals = hmm._expect(observed, spans, ids, means, np.ones_like(means), stay)
    assert np.isclose(totals[0, :, 0].sum(), len(observed))
