"""Runs the learner beside the encoder, and hands over each new state of the avatar once the receiver has it."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture
from ...codec.residual.sequence import Sequence
from ...codec.threads import lower_priority
from ...protocol.container import Kind
from ...protocol.increments import Increment
from ...protocol.packet import WINDOW_PACKETS
from ..analysis import AnalysedFrame
from ..learning.learner import Learner, Lesson, Seen, Step
from ..learning.shots import Shot, varied
from ..learning.speech.record import SpeechRecord
from ..profile import Profile
from ..tracking import face_points as points
from ..tracking.model_coder import ModelCoder
from ..tracking.vision import Segmenter
from .examples import examples_of
from .increment_sender import IncrementSender
from .looks import can_grow, first_look, known_look, new_look

WORK_PACKETS = 7  # that an increment takes to build. A file's encoder waits here, so that its output always repeats.
FIRST_LOOK_PACKETS = 3  # the same, for one that learns nothing
# An increment holds this many packets' bytes: few at first, since each is useless until it is whole, and more
# later, since each costs CPU.
FIRST_INCREMENT_PACKETS, INCREMENT_GROWTH, MAX_INCREMENT_PACKETS = 10, 0.2, 50
MIN_INCREMENT_BYTES = 300
FIRST_PICTURE_WINDOW_FRACTION = 0.85  # of a stream's first 2 s, for an avatar that starts at once
MIN_FIRST_BYTES, MAX_FIRST_BYTES = 2600, 16_000
MIN_KNOWN_BYTES = 900  # for a person whose mesh and face the avatar has
FIRST_START_PACKETS = 8  # of real pixels, by which they have become sharp enough for a first texture
RETRY_PACKETS, MAX_RETRY_PACKETS = 50, 2500  # of another sitting, before a look is begun again
MAX_SEEN, MAX_NEW_SHOTS = 64, 12  # frames that wait for a round, and those that it takes
TRACKED_PACKETS = 400  # whose weights are kept, to learn a coding from
ENROLLED_PACKETS = 250  # before a file grows an avatar that already fits. In a shorter one it would not pay.
YOUNG_BYTES, YOUNG_PACKETS = 20_000, 250
FIRST_SHOTS = 6
IDLE_PACKETS = 40  # after a round that found nothing worth sending
MAX_START_YAW = 25  # degrees
MIN_FACE_PIXELS = 24

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Delivery:
    number: int
    coder: ModelCoder
    replaces_look: bool
    added_bytes: int = 0  # to the look


@dataclass(frozen=True)
class _Job:
    future: Future[Step | None]
    started: int  # at this packet
    due: int  # the packet at which a stream that must repeat takes it
    sequence: tuple[int, int] | None  # its key picture's packet and its count, if a look may start from one
    replaces_look: bool


class AvatarUpdates:
    def __init__(self, profile: Profile, coder: ModelCoder | None) -> None:
        self._profile, self.increments, self.speech = profile, IncrementSender(profile), SpeechRecord()
        self._enabled = profile.mode == "face" and profile.parts != "pixels"
        if self._enabled:
            self._segmenter = Segmenter()  # starting one later would stall every thread
        self._worker = ThreadPoolExecutor(1, initializer=lower_priority)
        self._job: _Job | None = None
        self._latest = Delivery(0, coder, True) if coder else None  # the last that was built
        self._pending: deque[Delivery] = deque()
        self._learner: Learner | None = None
        self._seen: deque[Seen] = deque(maxlen=MAX_SEEN)
        self._tracked: deque[tuple[int, list[np.ndarray]]] = deque(maxlen=TRACKED_PACKETS)
        self._number, self._retry_packets = -1, FIRST_START_PACKETS
        self._packets = self._look_packets = self._misfit_packets = self._young_bytes = 0
        self._awaits_mean = coder is not None and profile.has_feedback
        self._idle_until = ENROLLED_PACKETS if coder and not profile.has_feedback else 0
        self._work_packets = WORK_PACKETS  # that the last increment took. The link must not run dry meanwhile.
        self._unsent_avatar: Avatar | None = None
        self.learned: Avatar | None = None
        self.price: float | None = None  # of the last increment, unless the learner has found nothing since

    @property
    def is_starting(self) -> bool:
        """Whether a new look is on its way."""
        return any(each.replaces_look for each in self._pending) or bool(self._job and self._job.replaces_look)

    @property
    def youth(self) -> float:
        """From 1 for a look that is one picture, to 0 once it has had its first increments."""
        return max(0.0, min(self._young_bytes / YOUNG_BYTES, 2 - 2 * self._look_packets / YOUNG_PACKETS))

    @property
    def is_young(self) -> bool:
        """Whether the look is still little more than one picture."""
        return self.youth > 0.5

    @property
    def is_urgent(self) -> bool:
        """Whether the look cannot be judged until its next increments have come."""
        return self.is_starting or self.is_young or (self._awaits_mean and self._look_packets < YOUNG_PACKETS)

    def start_at_once(self, frame: AnalysedFrame, mean_bytes: float) -> Delivery | None:
        """For a first frame that the avatar does not fit, if an increment can take the place of a key picture."""
        if not self._enabled or frame.face is None:
            return None
        if (base := self._base) and (step := known_look(frame.picture, frame.face, base)):
            self._post(step, None)
            return self._take()
        budget_bytes = int(FIRST_PICTURE_WINDOW_FRACTION * WINDOW_PACKETS * mean_bytes)
        base_will_do = base is not None and budget_bytes >= MIN_KNOWN_BYTES
        anyone_will_do = not self._profile.has_feedback and budget_bytes >= MIN_FIRST_BYTES
        if not (base_will_do or anyone_will_do) or not _can_start(frame):
            return None
        shot = Shot(frame.picture, frame.face, self._segmenter.matte(frame.picture))
        work = partial(new_look, shot, None, base, min(budget_bytes, MAX_FIRST_BYTES), anyone_will_do)
        self._submit(work, replaces_look=True)
        self._collect(wait=True)
        self._idle_until = 0
        return self._take() if self._pending else None

    def remember(self, picture: Picture, face: np.ndarray | None) -> None:
        """A frame from before the stream began."""
        if self._enabled and face is not None:
            self._seen.append(Seen(picture, face))

    def learn_from(self, avatar: Avatar) -> None:
        """One of this person that the receiver lacks."""
        self._unsent_avatar = avatar

    def observe(self, index: int, frames: list[AnalysedFrame], shot: AnalysedFrame | None) -> None:
        """A packet's frames, and the one of them that is fit to be learned from."""
        if self._enabled and shot and shot.face is not None:
            self._seen.append(Seen(shot.picture, shot.face, None if self.is_starting else shot.fit))
        if self._enabled and not self.is_starting:
            weights = [frame.fit.weights if frame.fit else None for frame in frames]
            self.speech.see(index, weights)
            if len(rows := [row for row in weights if row is not None]) == len(frames):
                self._tracked.append((index, rows))

    def advance(self, fits: bool, mean_bytes: float, weight_step: int, needs_speech: bool) -> None:
        """Once for each packet. `fits` says that the look is this sitting's; `mean_bytes` is what increments get."""
        self._packets, self._look_packets = self._packets + 1, self._look_packets + 1
        self._misfit_packets = 0 if fits or self.is_starting else self._misfit_packets + 1
        if self._look_packets == MAX_RETRY_PACKETS // 5:  # this look has lasted, so the next need not wait long
            self._retry_packets = FIRST_START_PACKETS
        self._collect(wait=False)
        keeps_up = len(self._pending) <= 2 and self.increments.unsent_bytes <= self._work_packets * mean_bytes
        if self._job or not (self._enabled and self._latest and keeps_up) or self.increments.refused:
            return
        coder = self._latest.coder
        wants_speech = self._learner is not None and self.speech.is_due(coder.avatar.speech, needs_speech)
        if not wants_speech and (self._misfit_packets or not self._seen or self._packets < self._idle_until):
            return
        if not coder.avatar.learned.looks:
            if can_grow(coder.avatar):
                self._submit(partial(first_look, coder), packets=FIRST_LOOK_PACKETS)
            return
        if len(self._seen) < FIRST_SHOTS and not wants_speech:
            return
        packets = max(FIRST_INCREMENT_PACKETS + INCREMENT_GROWTH * self._look_packets, self._work_packets)
        packets = min(packets, MAX_INCREMENT_PACKETS)
        spoken, budget_bytes = (
            self.speech.take() if wants_speech else None,
            max(MIN_INCREMENT_BYTES, packets * mean_bytes),
        )
        seen, self._seen = list(self._seen), deque(maxlen=MAX_SEEN)
        chosen = [seen[place] for place in varied(np.array([each.face for each in seen]), MAX_NEW_SHOTS)]
        self._learner = self._learner or Learner(coder, self._segmenter)
        lesson = Lesson(chosen, self._runs(), spoken, budget_bytes, weight_step, youth=self.youth)
        # The first round is for today's mean alone, which matters most.
        source = self._unsent_avatar if self._learner.rounds and chosen else None
        self._unsent_avatar = None if source else self._unsent_avatar
        self._submit(partial(_teach, self._learner, lesson, source))

    def wants_new_look(self, frame: AnalysedFrame) -> bool:
        idle = not (self._job or self.increments.unsent_bytes or self.increments.refused)
        return self._enabled and idle and self._misfit_packets > self._retry_packets and _can_start(frame)

    def start_look(self, frame: AnalysedFrame, sequence: Sequence | None, budget_bytes: int) -> None:
        """`sequence` ends with this frame. Without one, a picture of about `budget_bytes` is sent."""
        picture, face, count = frame.picture, frame.face, len(sequence.pictures) if sequence else 0
        assert face is not None
        base, tried_known = self._base, self._number < 0 and self._misfit_packets >= self._packets
        known, size = (
            sequence.chunk(count) if sequence else None,
            min(max(budget_bytes, MIN_FIRST_BYTES), MAX_FIRST_BYTES),
        )
        # Of the frames that wait, only those since the look stopped fitting are of this sitting.
        recent = list(self._seen)[-self._misfit_packets :] if self._misfit_packets < self._packets else self._seen
        self._seen = deque((replace(each, fit=None) for each in recent), MAX_SEEN)
        self._retry_packets = min(3 * self._retry_packets + RETRY_PACKETS, MAX_RETRY_PACKETS)

        def work() -> Step | None:
            if base and not tried_known and (step := known_look(picture, face, base)):
                return step
            return new_look(Shot(picture, face, self._segmenter.matte(picture)), known, base, size, anyone=True)

        self._submit(work, (sequence.key_index, count) if sequence else None, replaces_look=True)

    def delivered(self) -> Delivery | None:
        """The next state of the avatar, if the receiver has it now."""
        return self._take() if self._pending and self._pending[0].number <= self.increments.usable else None

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    @property
    def _base(self) -> Avatar | None:
        """That a look can be added to."""
        return self._latest.coder.avatar if self._latest and can_grow(self._latest.coder.avatar) else None

    def _take(self) -> Delivery:
        self.learned = self._pending[0].coder.avatar
        self._young_bytes -= self._pending[0].added_bytes
        self._awaits_mean &= not self._pending[0].added_bytes
        return self._pending.popleft()

    def _runs(self) -> list[np.ndarray]:
        runs, width, last = list[list[np.ndarray]](), max((len(rows[0]) for _, rows in self._tracked), default=0), -2
        for index, rows in self._tracked:
            runs += [[]] if index > last + 1 else []
            runs[-1], last = runs[-1] + rows, index
        return [np.array([np.concatenate([row, np.zeros(width - len(row))]) for row in run]) for run in runs]

    def _submit(
        self,
        work: Callable[[], Step | None],
        sequence: tuple[int, int] | None = None,
        replaces_look: bool = False,
        packets: int = WORK_PACKETS,
    ) -> None:
        self._job = _Job(self._worker.submit(work), self._packets, self._packets + packets, sequence, replaces_look)

    def _collect(self, wait: bool) -> None:
        if (job := self._job) is None:
            return
        if not (wait or (self._packets >= job.due if self._profile.waits_for_background else job.future.done())):
            return
        self._job, self._work_packets = None, max(self._packets - job.started, WORK_PACKETS)
        if error := job.future.exception():  # footage too odd to model is no reason to end a call
            log.warning("An avatar could not be learned (%r), so the stream goes on without it.", error, exc_info=error)
            self._learner, self.price, self._idle_until = None, None, self._packets + MAX_RETRY_PACKETS
        elif (step := job.future.result()) is None:
            self.price, self._idle_until = None, self._packets + IDLE_PACKETS
        else:
            self._post(step, job.sequence)

    def _post(self, step: Step, sequence: tuple[int, int] | None) -> None:
        self._number, self.price, chunks = self._number + 2, step.price, step.chunks
        if sequence and chunks[0].kind == Kind.SEQUENCE:
            known, *chunks = chunks
            self.increments.send_known(known, *sequence)
        base = self._latest.number if self._latest and step.extends_base else None
        self.increments.send(Increment(self._number, base, chunks))
        added_bytes = 0 if step.price is None else sum(len(chunk.body) for chunk in chunks)
        self._latest = Delivery(self._number, step.coder, step.replaces_look, added_bytes)
        self._pending.append(self._latest)
        if step.replaces_look:
            self._learner, self._look_packets, self._idle_until = None, 0, 0
            self._young_bytes = YOUNG_BYTES if any(chunk.kind == Kind.PICTURE for chunk in chunks) else 0
            self._awaits_mean = self._profile.has_feedback
            self._tracked.clear()
            self.speech.clear()


def _teach(learner: Learner, lesson: Lesson, source: Avatar | None) -> Step | None:
    return learner.step(replace(lesson, examples=examples_of(source, lesson.seen[-1])) if source else lesson)


def _can_start(frame: AnalysedFrame) -> bool:
    face = frame.face
    return face is not None and bool(
        abs(points.yaw(face)) < MAX_START_YAW and points.face_width(face) > MIN_FACE_PIXELS
    )
