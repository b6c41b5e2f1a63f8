"""Face DISTS and LPIPS through a clip."""

from ...codec.picture import Picture, Size, crop
from . import perceptual
from .detections import Detections
from .face_square import FaceSquare
from .networks import Weights
from .periods import Samples

MEASURES = "face_dists", "face_lpips"
STEPS = 7, 13, 23, 37  # prime to 2 and 3, so that coded and interpolated frames are both seen
MOST_SAMPLES = 130  # a pair of faces takes half a second


class FaceDistances:
    def __init__(
        self, size: Size, frame_rate: float, detections: Detections, weights: tuple[Weights, ...], trial: bool = False
    ) -> None:
        """A `trial` takes only as many samples as can have their source's features kept."""
        most = perceptual.KEPT_SOURCES if trial else MOST_SAMPLES
        self._step = next((step for step in STEPS if len(detections) <= step * most), STEPS[-1])
        self._square = FaceSquare(size, detections.face_side or 0)
        self._detections, self._frame_rate, self._trial = detections, frame_rate, trial
        self._weights, self._count = weights if detections.face_side else (), 0
        self.samples: Samples = {each.network.measure: [] for each in self._weights}

    def add(self, source: Picture, coded: Picture) -> None:
        number, self._count = self._count, self._count + 1
        box = self._square.follow(self._detections.landmarks(number))
        # Half a step in, since the first frame would otherwise count for more than its share.
        if self._weights and number % self._step == min(self._step, len(self._detections)) // 2:
            faces = perceptual.scaled(crop(source, box)), perceptual.scaled(crop(coded, box))
            for each in self._weights:
                distance = perceptual.distance(each, *faces, again=self._trial)
                self.samples[each.network.measure].append((number / self._frame_rate, distance))
