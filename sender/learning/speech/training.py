"""Learns how a person's mouth moves with the phones that the recogniser hears from them."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ....codec.speech.model import MAX_LEAD_TICKS, STATES, Controls, Speech, Trisemes
from ....codec.speech.mouth_network import inputs_of
from ....codec.speech.trajectory import (
    OVERLAP,
    by_dominance,
    delta_taps,
    freedom,
    loudness_terms,
    mouth_path,
    spline_basis,
)
from ....codec.speech.visemes import LIPS_SHUT, REST, SILENCE, TICKS_PER_SECOND, VISEMES, Triseme, trisemes_of
from ....protocol.limits import MAX_TRISEMES
from .hmm import Corpus, Tying, train_hmms
from .mouth_network import train_network
from .sync import picture_lead

HMM_SECONDS = 25  # of speech, pauses not counted. With less, dominance functions do better.
NETWORK_SECONDS, LEAST_SECONDS = 6, 1
TEMPLATE_TICKS, SHUT_TICKS = 24.0, 300.0  # the templates count for this many ticks of each viseme, and of shut lips
LOUDNESS_TICKS = 40.0  # the same, for making no use of loudness
PIECE_TICKS = 1000
LONGEST_STORED = 50  # ticks


@dataclass(frozen=True)
class Utterance:
    """All by the tick."""

    features: np.ndarray
    phones: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, frame_rate: float, phones: np.ndarray, levels: np.ndarray) -> "Utterance":
        """Upsamples the features: at the frame rate, most phones are too short for three states."""
        times = np.arange(len(features)) * TICKS_PER_SECOND / frame_rate
        ticks = min(int(times[-1]) + 1, len(phones), len(levels))
        return cls(scipy.interpolate.CubicSpline(times, features)(np.arange(ticks)), phones[:ticks], levels[:ticks])

    def aligned(self, lead: int) -> "Utterance":
        """For a picture that was `lead` ticks ahead of its sound."""
        ticks = (np.arange(len(self.phones)) - lead).clip(0, len(self.phones) - 1)
        return replace(self, features=self.features[ticks])

    def pieces(self) -> list["Utterance"]:
        spans = (np.s_[start : start + PIECE_TICKS] for start in range(0, len(self.phones), PIECE_TICKS))
        return [Utterance(self.features[span], self.phones[span], self.levels[span]) for span in spans]


def speech_seconds(phones: list[np.ndarray]) -> float:
    return sum(np.count_nonzero(each != SILENCE) for each in phones) / TICKS_PER_SECOND


def learn_trisemes(utterances: list[Utterance], tying: Tying) -> Trisemes:
    observations, spans, trisemes, offset = [], [], [], 0
    sightings: dict[Triseme, list[np.ndarray]] = defaultdict(list)
    for utterance in utterances:
        deltas = scipy.ndimage.correlate1d(utterance.features, delta_taps(tying.delta_window), 0, mode="nearest")
        observations.append(np.hstack([utterance.features, deltas]))
        padded = np.pad(utterance.features, ((OVERLAP, OVERLAP), (0, 0)), mode="edge")
        for run, triseme in trisemes_of(utterance.phones):
            if run.end - run.start >= STATES:
                spans.append((offset + run.start, offset + run.end))
                trisemes.append(triseme)
            if triseme.centre != REST and run.end - run.start <= LONGEST_STORED:
                stretch = padded[run.start : run.end + 2 * OVERLAP]
                sightings[triseme].append(np.linalg.lstsq(spline_basis(len(stretch)), stretch)[0])
        offset += len(utterance.phones)
    corpus = Corpus(np.concatenate(observations), np.array(spans), np.array(trisemes))
    nodes, means, variances, stays = train_hmms(corpus, tying)
    kept = sorted(sorted(sightings, key=lambda triseme: -len(sightings[triseme]))[:MAX_TRISEMES])
    seen = np.array([(*triseme, len(sightings[triseme])) for triseme in kept])
    knots = np.array([np.mean(sightings[triseme], 0) for triseme in kept])
    return Trisemes(seen, knots, nodes, means, variances, stays, tying.delta_window)


def learn_speech(controls: Controls, utterances: list[Utterance], with_trisemes: bool = True) -> Speech:
    seconds = speech_seconds([utterance.phones for utterance in utterances])
    if seconds < LEAST_SECONDS:
        return Speech(controls)
    lead = picture_lead([(each.features @ controls.opening, each.phones, each.levels) for each in utterances])
    utterances = [each.aligned(lead) for each in utterances]
    # So much of the offset is kept as nobody notices, so that made-up frames keep time with the camera's.
    controls = replace(controls, lead=int(np.clip(lead, 0, MAX_LEAD_TICKS)))
    pieces = [piece for utterance in utterances for piece in utterance.pieces()]
    features = np.concatenate([piece.features for piece in pieces])
    fractions = np.concatenate([by_dominance(np.eye(VISEMES), piece.phones) for piece in pieces])
    # The recogniser often mishears p, b and m, so the data would leave the lips ajar on them.
    firmness = np.diag(np.where(np.arange(VISEMES) == LIPS_SHUT, SHUT_TICKS, TEMPLATE_TICKS))
    shift = np.linalg.solve(fractions.T @ fractions + firmness, fractions.T @ (features - fractions @ controls.targets))
    controls = replace(controls, targets=controls.targets + shift)
    trisemes = learn_trisemes(utterances, Tying()) if with_trisemes and seconds >= HMM_SECONDS else None
    # What is learned is only what the general model misses, so that little data leave that model as it is.
    paths = [mouth_path(Speech(controls, trisemes), p.phones, p.features * np.nan, p.levels) for p in pieces]
    terms = np.concatenate([loudness_terms(piece.levels) * freedom(piece.phones) for piece in pieces])
    missed = features - np.concatenate(paths)
    loudness = np.linalg.solve(terms.T @ terms + LOUDNESS_TICKS * np.eye(terms.shape[1]), terms.T @ missed)
    inputs = np.concatenate([inputs_of(piece.levels) for piece in pieces])
    network = train_network(inputs, features) if seconds >= NETWORK_SECONDS else None
    return Speech(replace(controls, loudness=controls.loudness + loudness), trisemes, network)
