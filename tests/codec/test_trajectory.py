import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from lipwire.codec.speech.levels import LevelMeter
from lipwire.codec.speech.mouth_network import inputs_of
from lipwire.codec.speech.phones import read_phones, write_phones
from lipwire.codec.speech.trajectory import by_dominance, by_hmm, delta_taps, likeliest
from lipwire.codec.speech.visemes import LIPS_SHUT, PHONES, VISEME_OF, VISEMES, phone_named, trisemes_of
from lipwire.sender.learning.speech.hmm import Tying
from lipwire.sender.learning.speech.mouth_network import train_network
from lipwire.sender.learning.speech.training import Utterance, learn_trisemes


def ticks(text, length=8):
    return np.repeat([phone_named(name) for name in text.split()], length)


@given(st.lists(st.tuples(st.integers(0, len(PHONES) - 1), st.integers(3, 20)), min_size=8, max_size=20))
def test_a_packets_phones_take_six_bytes_and_reach_into_the_packet_before(runs):
    recent = np.concatenate([[phone] * 2 * units for phone, units in runs])
    section = write_phones(recent)
    heard = read_phones(section)
    assert len(section) <= 6 and len(heard) >= 24
    assert np.array_equal(heard, recent[-len(heard) :])


def test_the_banded_solve_is_equation_37():
    chance, taps, count = np.random.default_rng(0), delta_taps(3), 30
    means, precisions = chance.normal(size=(count, 2)), chance.uniform(0.5, 50, (count, 2))
    deltas = np.array([np.pad(taps, (t, count - t - len(taps))) for t in range(count - len(taps) + 1)])
    weighted = deltas.T * precisions[3:-3, 1]
    dense = np.linalg.solve(
        np.diag(precisions[:, 0]) + weighted @ deltas, precisions[:, 0] * means[:, 0] + weighted @ means[3:-3, 1]
    )
    assert np.allclose(likeliest(means, precisions, taps)[:, 0], dense)


def test_lips_shut_on_b_between_open_vowels_but_not_on_k():
    opening = np.ones((VISEMES, 1))
    opening[[LIPS_SHUT, VISEME_OF[phone_named("K")]]] = 0
    assert by_dominance(opening, ticks("AA B AA", 6)).min() < 0.15
    assert by_dominance(opening, ticks("AA K AA", 6)).min() > 0.4


def test_trees_carry_a_context_effect_over_to_a_triseme_that_was_never_seen():
    """T is rounded before the rounded vowels. Training has it before UW and AO, and never before OY."""
    chance, phones, features = np.random.default_rng(0), [], []
    for vowel in chance.choice(["UW", "AO", "IY", "EH", "AE"], 200):
        phones.append(ticks(f"SIL T {vowel}"))
        features.append(np.repeat([0, 1.0 if vowel in ("UW", "AO") else -1.0, 0], 8))
    noisy = np.concatenate(features)[:, None] + chance.normal(0, 0.1, (200 * 24, 1))
    model = learn_trisemes([Utterance(noisy, np.concatenate(phones), noisy[:, 0])], Tying(delta_window=1))
    segments = trisemes_of(ticks("SIL T OY"))
    assert segments[1][1] not in model.places
    known = np.full((24, 1), np.nan)
    known[:2] = 0.5
    path = by_hmm(model, segments, known)[:, 0]
    assert path[12] > 0.7 and abs(path[1] - 0.5) < 0.01


def test_the_listener_tells_vowels_apart_at_another_gain_and_abstains_in_silence():
    def levels(pitches, gain):
        return LevelMeter().of(gain * np.sin(2 * np.pi * np.cumsum(np.repeat(pitches, 3200)) / 16000))

    pitches = np.random.default_rng(0).choice([300, 800], 40)
    network = train_network(inputs_of(levels(pitches, 0.5)), np.repeat(pitches == 800, 20)[:, None])
    narrow, wide, silent = network.mouth(levels([300, 800, 0], 0.05))[[12, 32, 56], 0]
    assert narrow < 0.2 and wide > 0.8 and np.isnan(silent)
