"""Scores the recording of a real call against the clip that was played into it."""

from itertools import islice

import numpy as np
from lipwire.apps.bench.call_scores import JUDGES
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.face_distances import FaceDistances
from lipwire.apps.bench.metrics import Scorer, sound_scores
from lipwire.apps.bench.networks import ALEXNET, VGG, find_weights
from lipwire.apps.bench.periods import periods_of
from lipwire.apps.media.reader import Recording


def score_pictures(clip: Recording, heard: Recording, first: int) -> None:
    """Of the playing of the clip that begins at frame `first`."""
    detections, rate = Detections.of_clip(clip), float(clip.frame_rate)
    scorer = Scorer(clip.size, detections, step=5)
    distances = FaceDistances(clip.size, rate, detections, find_weights({VGG: None, ALEXNET: None}))
    for pair in zip(clip.pictures(), islice(heard.pictures(), first, None)):
        scorer.add(*pair)
        distances.add(*pair)
    print(f"From {first / rate:.0f} s:", "VMAF {vmaf:.1f}, lip correlation {lip_correlation}".format(**scorer.scores()))
    samples = scorer.samples(rate) | distances.samples
    for period in periods_of(min(len(detections) / rate, heard.seconds), []):
        print(f"{period.name}:", *(f"{name} {period.score(samples, name) or np.nan:.3f}" for name in JUDGES))


def score(clip: Recording, heard: Recording) -> None:
    """A long call is scored on the clip's first playing, and on its last whole one."""
    if clip.has_sound:
        print(f"STOI {sound_scores(clip.all_sound(), heard.all_sound())['stoi']:.3f}")
    if clip.has_video:
        frames = len(Detections.of_clip(clip))
        for playing in sorted({0, max(0, int(heard.seconds * clip.frame_rate / frames) - 1)}):
            score_pictures(clip, heard, playing * frames)
