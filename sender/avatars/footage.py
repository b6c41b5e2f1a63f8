"""What a stream has shown of its person, kept for the learner's next round."""

from collections import deque
from dataclasses import replace

import numpy as np

from ..analysis import AnalysedFrame
from ..learning.learner import Seen
from ..learning.shots import varied
from ..learning.speech.record import SpeechRecord
from ..tracking.face_points import eye_opening

MAX_SEEN, MAX_NEW_SHOTS = 100, 12  # frames that wait for a round, and those that it takes
MAX_TRACKED_PACKETS = 400  # whose weights are kept, to learn a coding from


class Footage:
    def __init__(self) -> None:
        self.seen: deque[Seen] = deque(maxlen=MAX_SEEN)
        self._tracked: deque[tuple[int, list[np.ndarray]]] = deque(maxlen=MAX_TRACKED_PACKETS)
        self.speech = SpeechRecord()

    def add_shot(self, seen: Seen) -> None:
        self.seen.append(seen)

    def add_weights(self, index: int, frames: list[AnalysedFrame]) -> None:
        """Frames that were not fitted, as on a slow machine, are put on a line between those that were."""
        weights = [frame.fit.weights if frame.fit else None for frame in frames]
        eyes = [np.nan if each.face is None else float(eye_opening(each.face)) for each in frames if each.fit]
        self.speech.see(index, weights, eyes)
        if (last := weights[-1]) is None:
            return
        before = self._tracked[-1][1][-1] if self._tracked and self._tracked[-1][0] == index - 1 else last
        line = np.linspace(np.r_[before[: len(last)], last[len(before) :]], last, len(frames) + 1)[1:]
        self._tracked.append((index, [between if row is None else row for row, between in zip(weights, line)]))

    def take_shots(self) -> list[Seen]:
        """Those that the model drew worst have most to teach."""
        seen, self.seen = list(self.seen), deque(maxlen=MAX_SEEN)
        faces, misfits = np.array([each.face for each in seen]), np.array([each.misfit for each in seen])
        return [seen[place] for place in varied(faces, MAX_NEW_SHOTS, np.square(misfits + 1e-3))]

    def runs(self) -> list[np.ndarray]:
        """The person's weights in consecutive frames. A mode that is newer than a frame is at rest there."""
        runs, width, last = list[list[np.ndarray]](), max((len(rows[0]) for _, rows in self._tracked), default=0), -2
        for index, rows in self._tracked:
            runs += [[]] if index > last + 1 else []
            runs[-1] += rows
            last = index
        return [np.array([np.concatenate([row, np.zeros(width - len(row))]) for row in run]) for run in runs]

    def keep_last(self, count: int) -> None:
        """For a new look, which their fits are not of."""
        self.seen = deque(
            (replace(each, fit=None) for each in list(self.seen)[max(0, len(self.seen) - count) :]), MAX_SEEN
        )

    def forget_weights(self) -> None:
        self._tracked.clear()
        self.speech.clear()
