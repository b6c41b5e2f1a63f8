"""Decides when the avatar grows or starts afresh, and hands over each new state once the receiver has it."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture, Planes, Size
from ...codec.residual.sequence import Sequence
from ...codec.threads import lower_priority
from ...protocol.increments import Increment
from ...protocol.packet import WINDOW_PACKETS
from ..analysis import AnalysedFrame
from ..enrolment.shots import Shot, varied
from ..profile import Profile
from ..tracking import face_points as points
from ..tracking.model_coder import ModelCoder
from ..tracking.vision import Segmenter
from .growth import Growth, Seen, Step, is_full, observation_of, start_day
from .increment_sender import IncrementSender
from .speech_growth import SpeechRecord
from .texture_growth import Observation

WORK_PACKETS = 7  # that an increment takes to build. A file's encoder waits here, so that its output always repeats.
# An increment holds this many packets' bytes: few at first, since each is useless until it is whole, and more
# later, since each costs CPU.
FIRST_INCREMENT_PACKETS, INCREMENT_GROWTH, MAX_INCREMENT_PACKETS = 8, 0.35, 50
MIN_INCREMENT_BYTES = 600
# An avatar that is only trickling out grows by this many increments ahead, each of this size and from this many frames.
AHEAD_INCREMENTS, AHEAD_BYTES, AHEAD_OBSERVATIONS = 4, 2000, 8
MAX_NEW_OBSERVATIONS = 20  # for one increment
FIRST_PICTURE_WINDOW_FRACTION, MIN_FIRST_BYTES, MAX_FIRST_BYTES = 0.8, 2600, 16_000
FIRST_START_PACKETS = 8  # of real pixels, by which they have become sharp enough for a first texture
MAX_EARLIER_FRAMES = 12
RETRY_PACKETS, MAX_RETRY_PACKETS = 100, 2500  # of a face that the model cannot draw, before starting afresh
ENROLLED_PACKETS = 250  # before an avatar that already fits is grown. In a shorter stream it would not pay.
IDLE_PACKETS = 40  # after a step that found nothing worth sending
MAX_START_YAW = 25  # degrees
MIN_FACE_PIXELS = 24

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Delivery:
    number: int
    coder: ModelCoder
    starts_day: bool


@dataclass(frozen=True)
class _Start:
    face: np.ndarray
    key_index: int
    pictures: int  # of the sequence that gives its texture, or 0 if it has a still of its own


class AvatarUpdates:
    def __init__(self, size: Size, profile: Profile, coder: ModelCoder | None) -> None:
        self._size, self._profile = size, profile
        self.increments = IncrementSender(profile)
        self._enabled = profile.mode == "face" and profile.parts != "pixels"
        if self._enabled:
            self._segmenter = Segmenter()  # starting one later would stall every thread
        self._worker = ThreadPoolExecutor(1, initializer=lower_priority)
        self._job: tuple[Future[Step | None], int] | None = None
        self._starting: _Start | None = None
        self._earlier: deque[Seen] = deque(maxlen=4 * MAX_EARLIER_FRAMES)
        self._latest = Delivery(0, coder, True) if coder else None  # the last that was built
        self._pending: deque[Delivery] = deque()
        self._growth: Growth | None = None
        self._observations: deque[Observation] = deque(maxlen=MAX_NEW_OBSERVATIONS)
        self.speech = SpeechRecord()
        self._number = -1
        self._packets = self._day_packets = self._misfit_packets = self._idle_until = self._observed_at = 0
        self._retry_packets = FIRST_START_PACKETS
        self.learned: Avatar | None = None

    @property
    def is_growing(self) -> bool:
        return bool(self.increments.unsent_bytes) or (self._growth is not None and self._job is not None)

    @property
    def is_starting(self) -> bool:
        return any(each.starts_day for each in self._pending)

    @property
    def coming(self) -> ModelCoder | None:
        """The newest state of the avatar, if the receiver does not have it yet."""
        return self._pending[-1].coder if self._pending else None

    @property
    def wants_lips(self) -> bool:
        """Whether today's avatar has yet to learn how its person talks, which a call needs once the camera is off."""
        if self._latest is None or self._growth is None or self._starting:
            return False
        return not (self._latest.coder.avatar.speech.trisemes or self.speech.is_enough)

    def start_at_once(self, frame: AnalysedFrame, mean_bytes: float) -> Delivery | None:
        """For a file's first frame, if the first increment can take the place of a key picture."""
        budget_bytes = int(FIRST_PICTURE_WINDOW_FRACTION * WINDOW_PACKETS * mean_bytes)
        if not self._enabled or self._profile.has_feedback or budget_bytes < MIN_FIRST_BYTES or not _can_start(frame):
            return None
        self._start_day(frame, None, budget_bytes)
        self._collect(wait=True)
        return self._take() if self._pending else None

    def remember(self, picture: Picture, face: np.ndarray | None) -> None:
        """A frame from before there is a model, for its first increments to learn from."""
        if face is not None:
            self._earlier.append((picture, face))

    def observe(self, frames: list[AnalysedFrame], difference: Planes, coder: ModelCoder) -> None:
        """`difference` is what the model left of the last frame."""
        last, same_day = frames[-1], not self._starting and (coder is self.coming or not self.is_starting)
        if (
            not self._enabled
            or last.face is None
            or last.weights is None
            or not same_day
            or coder.avatar.size != self._size
        ):
            return
        if self._growth is None and self._packets < ENROLLED_PACKETS:
            return
        self._growth = self._growth or Growth(coder, last.face, self._segmenter, [])
        if self._day_packets < MAX_NEW_OBSERVATIONS or self._packets > self._observed_at + 1 or len(frames) == 1:
            self._observed_at = self._packets
            self._observations.append(observation_of(last.picture, difference, last.weights, coder.avatar))

    def advance(self, in_model: bool, mean_bytes: float, needs_speech: bool, ahead: bool = False) -> None:
        """Once for each packet. `mean_bytes` is what increments can have of it.

        With `ahead`, the avatar grows faster than it is sent, to find out whether it would be worth sending.
        """
        self._packets += 1
        self._day_packets += 1 if in_model else 0
        self._misfit_packets = 0 if in_model or self._pending or self._starting else self._misfit_packets + 1
        if self._day_packets == MAX_RETRY_PACKETS // 5:  # this day went well, so the next need not wait long
            self._retry_packets = RETRY_PACKETS
        self._collect(wait=False)
        if self._job or not (self._growth and self._latest) or self.increments.refused:
            return
        avatar = self._latest.coder.avatar
        wants_speech = self.speech.is_due(avatar.speech, needs_speech)
        ready = len(self._observations) >= (AHEAD_OBSERVATIONS if ahead else 2) and self._packets >= self._idle_until
        keeps_up = len(self._pending) <= 2 and self.increments.unsent_bytes <= WORK_PACKETS * mean_bytes
        has_room = len(self._pending) <= AHEAD_INCREMENTS if ahead else keeps_up
        if (wants_speech or ready) and has_room and not is_full(avatar):
            packets = min(FIRST_INCREMENT_PACKETS + INCREMENT_GROWTH * self._day_packets, MAX_INCREMENT_PACKETS)
            seen, spoken = list(self._observations), self.speech.take() if wants_speech else None
            self._observations.clear()
            budget_bytes = AHEAD_BYTES if ahead else max(MIN_INCREMENT_BYTES, int(packets * mean_bytes))
            self._submit(partial(self._growth.step, seen, budget_bytes, spoken))

    def wants_new_day(self, frame: AnalysedFrame) -> bool:
        """Whether to start from this frame, since the model has not been in use for some time."""
        idle = not (self._job or self.increments.unsent_bytes or self.increments.refused)
        return self._enabled and idle and self._misfit_packets > self._retry_packets and _can_start(frame)

    def start_new_day(self, frame: AnalysedFrame, sequence: Sequence | None, mean_bytes: float) -> None:
        """`sequence` ends with this frame."""
        self._start_day(frame, sequence, int(WINDOW_PACKETS * mean_bytes))

    def delivered(self) -> Delivery | None:
        """The next state of the avatar, if the receiver has it now."""
        return self._take() if self._pending and self._pending[0].number <= self.increments.usable else None

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _take(self) -> Delivery:
        self.learned = self._pending[0].coder.avatar
        return self._pending.popleft()

    def _start_day(self, frame: AnalysedFrame, sequence: Sequence | None, budget_bytes: int) -> None:
        picture, face = frame.picture, frame.face
        assert face is not None
        base = self._latest.coder.avatar if self._latest and not is_full(self._latest.coder.avatar) else None
        count = len(sequence.pictures) if sequence else 0
        known, budget_bytes = (
            sequence.chunk(count) if sequence else None,
            min(max(budget_bytes, MIN_FIRST_BYTES), MAX_FIRST_BYTES),
        )
        self._starting = _Start(face, sequence.key_index if sequence else 0, count)
        self._retry_packets = min(3 * self._retry_packets + RETRY_PACKETS, MAX_RETRY_PACKETS)
        self._submit(lambda: start_day(Shot(picture, face, self._segmenter.matte(picture)), known, base, budget_bytes))

    def _submit(self, work: Callable[[], Step | None]) -> None:
        self._job = self._worker.submit(work), self._packets + WORK_PACKETS

    def _collect(self, wait: bool) -> None:
        if self._job is None:
            return
        job, due = self._job
        if not (wait or (self._packets >= due if self._profile.waits_for_background else job.done())):
            return
        self._job, start, self._starting = None, self._starting, None
        if error := job.exception():  # footage too odd to model is no reason to end a call
            log.warning("An avatar could not be learned (%r), so the stream goes on without it.", error, exc_info=error)
            self._growth, self._idle_until = None, self._packets + MAX_RETRY_PACKETS
        elif (step := job.result()) is None:
            self._idle_until = self._packets + IDLE_PACKETS
        else:
            self._post(step, start)

    def _post(self, step: Step, start: _Start | None) -> None:
        self._number, chunks = self._number + 2, step.chunks
        if start and start.pictures:
            known, *chunks = chunks
            self.increments.send_known(known, start.key_index, start.pictures)
        base = self._latest.number if self._latest and step.extends_base else None
        self.increments.send(Increment(self._number, base, chunks))
        self._latest = Delivery(self._number, step.coder, step.starts_day)
        self._pending.append(self._latest)
        if start:
            chosen = varied(np.array([face for _, face in self._earlier]), MAX_EARLIER_FRAMES)
            self._growth = Growth(step.coder, start.face, self._segmenter, [self._earlier[place] for place in chosen])
            self._day_packets = 0
            for used in (self._earlier, self._observations, self.speech):
                used.clear()


def _can_start(frame: AnalysedFrame) -> bool:
    face = frame.face
    return face is not None and bool(
        abs(points.yaw(face)) < MAX_START_YAW and points.face_width(face) > MIN_FACE_PIXELS
    )
