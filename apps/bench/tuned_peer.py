"""The main peer at its best for one measure: its score in so many bytes, and its bytes for a score."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..media.reader import Recording
from . import curves, face_distances
from .curves import Point
from .detections import Detections
from .networks import Weights
from .peers import MAIN_PEER, SMALLEST_SIDE
from .periods import Period
from .sweeps import PeerRuns, Setting
from .vmaf import SPARSE_STEP

TRIAL_SECONDS = 12  # the size and picture rate are chosen on this much, from the clip's middle
SCALES = 1, 1.5, 2, 3, 4, 6, 8
FEWEST_PICTURES = 8  # a second; with fewer, its stills score better but it cannot follow syllables
MAX_CRF, CRF_STEP, CRFS_TO_HALVE = 63, 5, 10
MOST_ROUNDS, LONGEST_STRIDE = 8, 3
LOWER_IS_BETTER = (*face_distances.MEASURES, "landmark_error")
WHOLE = Period()

Pair = tuple[Setting, Setting]


def _bracket(runs: PeerRuns, start: Setting, bitrate: float, period: Period) -> Pair | None:
    """The CRFs just under the rate and just over it. None if even the coarsest is over."""
    crfs, place = range(MAX_CRF, 0, -CRF_STEP), (MAX_CRF - start.crf) // CRF_STEP
    under, over = -1, len(crfs)
    while over - under > 1:
        rate = runs.bitrate(replace(start, crf=crfs[place]), period)
        under, over = (place, over) if rate <= bitrate else (under, place)
        move = int(CRFS_TO_HALVE / CRF_STEP * math.log2(bitrate / max(rate, 1)))
        place = min(max(place + move, under + 1), over - 1)
    if under < 0:
        return None
    return replace(start, crf=crfs[under]), replace(start, crf=crfs[min(over, len(crfs) - 1)])


def _between(low: Point, high: Point, bitrate: float) -> Point:
    span = math.log(max(high["bitrate"], 1) / max(low["bitrate"], 1))
    weight = math.log(bitrate / max(low["bitrate"], 1)) / span if span > 0 else 0.0
    mixed = {
        name: ((1 - weight) * np.array(value) + weight * np.array(high[name])).tolist()
        for name, value in low.items()
        if value is not None and high[name] is not None
    }
    return low | mixed | {"scale": low["scale"], "crf": low["crf"], "stride": low["stride"], "bitrate": bitrate}


def _signed(measure: str, value: float | None) -> float | None:
    """From a score to a quality, which is higher when it is better, or back."""
    return -value if value is not None and measure in LOWER_IS_BETTER else value


class TunedPeer:
    def __init__(self, clip: Recording, detections: Detections, weights: tuple[Weights, ...] = ()) -> None:
        length = min(len(detections), round(TRIAL_SECONDS * clip.frame_rate))
        first = clip.frames.start + (len(detections) - length) // 2
        trial = clip if length == len(detections) else clip.part(first, first + length)
        self.runs, self._weights = PeerRuns(clip, detections, MAIN_PEER), weights
        self._trial = PeerRuns(trial, Detections.of_clip(trial), MAIN_PEER)
        self._scales = [scale for scale in SCALES if scale == 1 or min(clip.size) >= scale * SMALLEST_SIDE]
        self._strides = range(min(max(int(clip.frame_rate / FEWEST_PICTURES), 1), LONGEST_STRIDE), 0, -1)
        # Settings that have been scored for one measure of a kind have been scored for the rest of it too.
        self._scored: dict[bool, set[Setting]] = defaultdict(set)

    def score(self, measure: str, bitrate: float, period: Period = WHOLE) -> float | None:
        """None if no setting fits."""
        if not (pair := self.settings(measure, bitrate, period)):
            return None
        curve = self._curve(measure, period, pair)
        reached = min(bitrate, curve[-1]["bitrate"]) if curve else bitrate
        return _signed(measure, curves.score_at(curve, reached, "quality"))

    def all_scores(self, measure: str, bitrate: float) -> Point | None:
        """All of `Scorer`'s, at the settings that are best for one. Its `crf` is the one just under the rate."""
        if not (pair := self.settings(measure, bitrate)):
            return None
        return _between(self.runs.scored(pair[0], SPARSE_STEP), self.runs.scored(pair[1], SPARSE_STEP), bitrate)

    def samples(self, measure: str, bitrate: float) -> list[tuple[float, float]]:
        """DISTS or LPIPS through the clip."""
        if not (pair := self.settings(measure, bitrate)):
            return []
        low, high = (
            vars(each) | {"bitrate": self.runs.bitrate(each)} | self.runs.distances(each, self._weights)
            for each in pair
        )
        return _between(low, high, bitrate)[measure]

    def bitrate(self, measure: str, score: float, guess: float, period: Period = WHOLE) -> float | None:
        """None if the score is worse than the peer's worst, or better than its best."""
        quality, found = _signed(measure, score) or 0.0, None
        for _ in range(MOST_ROUNDS):
            if not (pair := self.settings(measure, guess, period)):
                guess *= 1.5
                continue
            if not (curve := self._curve(measure, period, pair)):
                return None
            found = curves.rate_at(curve, quality, "quality")
            if found and self.runs.bitrate(pair[0], period) <= found <= self.runs.bitrate(pair[1], period):
                break
            guess = found or curves.rate_beyond(curve, quality, "quality")
        return found

    def settings(self, measure: str, bitrate: float, period: Period = WHOLE) -> Pair | None:
        """The best size and picture rate, at the CRFs on either side of the rate."""
        starts = self._ranked(measure, bitrate) if bitrate > 0 else ()
        return next(filter(None, (_bracket(self.runs, start, bitrate, period) for start in starts)), None)

    def nearest(self, measure: str, bitrate: float) -> Setting | None:
        """To look at: the best size and picture rate, at the one CRF that comes nearest to the rate."""
        if not (pair := self.settings(measure, bitrate)):
            return None
        under, over = (self.runs.bitrate(each) for each in pair)
        share = math.log(bitrate / max(under, 1)) / math.log(over / max(under, 1)) if over > max(under, 1) else 0
        return replace(pair[0], crf=round(pair[0].crf + share * (pair[1].crf - pair[0].crf)))

    def _point(self, runs: PeerRuns, setting: Setting, measure: str, period: Period) -> Point:
        if measure in face_distances.MEASURES:
            samples = runs.distances(setting, self._weights, trial=runs is self._trial)
        else:
            samples = runs.samples(setting, measure)
        quality = _signed(measure, period.score(samples, measure))
        return vars(setting) | {"bitrate": runs.bitrate(setting, period), "quality": quality}

    def _curve(self, measure: str, period: Period, pair: Pair) -> list[Point]:
        (scored := self._scored[measure in face_distances.MEASURES]).update(pair)
        return curves.envelope([self._point(self.runs, each, measure, period) for each in scored], "quality")

    def _tried(self, start: Setting, measure: str, bitrate: float) -> tuple[float, Setting]:
        if not (pair := _bracket(self._trial, start, bitrate, WHOLE)):
            return start.scale + start.stride - 999, replace(start, crf=MAX_CRF)  # smaller is the way to go
        low, high = (self._point(self._trial, each, measure, WHOLE) for each in pair)
        return _between(low, high, bitrate)["quality"] or 0.0, pair[0]

    def _ranked(self, measure: str, bitrate: float) -> Iterator[Setting]:
        """It climbs from the usual winner until no neighbour is better."""
        tried = dict[tuple[int, int], tuple[float, Setting]]()
        best = min(1, len(self._scales) - 1), 0
        while True:
            for scale, stride in ((best[0] + a, best[1] + b) for a, b in ((0, 0), (-1, 0), (1, 0), (0, 1), (0, -1))):
                if 0 <= scale < len(self._scales) and 0 <= stride < len(self._strides) and (scale, stride) not in tried:
                    start = Setting(self._scales[scale], MAX_CRF - 2 * CRF_STEP, self._strides[stride])
                    tried[scale, stride] = self._tried(start, measure, bitrate)
            if (leader := max(tried, key=lambda key: tried[key][0])) == best:
                break
            best = leader
        yield from (setting for _, setting in sorted(tried.values(), key=lambda each: -each[0]))
        # The whole clip may move more than the trial did.
        yield from (Setting(scale, MAX_CRF, self._strides[0]) for scale in self._scales[best[0] :])
