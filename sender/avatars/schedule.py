"""Decides when to begin a look or a round of learning, and runs each beside the encoder."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture
from ...codec.residual.sequence import Sequence
from ...codec.speech.model import SPEECH_KINDS
from ...protocol import limits
from ...protocol.container import Kind
from ...protocol.packet import WINDOW_PACKETS
from ..analysis import AnalysedFrame
from ..drawing_check import Fault
from ..learning.learner import Learner, Lesson, Seen, Step, kept_shots
from ..learning.shots import Shot
from ..profile import Profile
from ..tracking.model_coder import ModelCoder
from ..tracking.vision import Segmenter
from .background import WORK_PACKETS, Background
from .examples import examples_of
from .footage import MAX_NEW_SHOTS, MAX_SEEN, Footage
from .growth import HORIZON_PACKETS, YOUNG_BYTES, YOUNG_PACKETS, Growth
from .looks import MIN_FIRST_BYTES, MIN_KNOWN_BYTES, can_grow, can_start, first_look, known_look, new_look

# An increment holds this many packets' bytes: few at first, since each is useless until it is whole, and more
# later, until a round of learning takes only this part of the time.
FIRST_INCREMENT_PACKETS, INCREMENT_GROWTH, LEARNING_SHARE = 10, 0.1, 1 / 8
# A round may overshoot its budget, and a decoder refuses an increment over the format's limit.
INCREMENT_BYTES = 300, limits.MAX_INCREMENT_BYTES // 3
SPEECH_SHARE = 1 / 6  # of the avatar's bytes. The face stops improving while a speech model is on its way.
BLANK_PACKETS = 100  # whose bytes it may take besides, once there is no picture
# A look is begun after this many packets of another sitting, by when real pixels are sharp enough for a first texture.
# Each further one waits so many times longer, until a look has lasted.
START_PACKETS, PATIENCE_GROWTH = 6, 7

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Observation:
    """What one packet tells the learner."""

    index: int
    frames: list[AnalysedFrame]
    fits: bool  # the look is this sitting's
    misshapen: bool  # the fit of the last frame has gone wrong
    picture_bytes: float  # per packet
    avatar_bytes: float  # of those, what increments get
    weight_step: int
    needs_speech: bool
    sequence: Sequence | None  # the AV1 pictures that the receiver has
    ends_sequence: bool  # the last frame is their last
    in_time: bool
    misfit: float
    fault: Fault | None = None  # of the last drawing, if there is one
    drawn: bool = False  # the receiver is shown the model


@dataclass
class _Look:
    """How far the latest look has come."""

    starts_from_picture: bool = False
    packets: int = 0
    waited_packets: int = 0  # of those, for a slow learner
    delivered_bytes: int = 0
    idle_packets: int = 0  # before the next round
    price: float | None = None
    learner: Learner | None = None

    @property
    def youth(self) -> float:
        """By its bytes alone, however long a thin link takes to carry them."""
        return max(0.0, 1 - self.delivered_bytes / YOUNG_BYTES) * self.starts_from_picture


def _speech_bytes_in(step: Step) -> int:
    return sum(len(chunk.body) for chunk in step.chunks if chunk.kind in SPEECH_KINDS)


class Schedule:
    def __init__(self, profile: Profile, coder: ModelCoder | None) -> None:
        self._in_call, self._enabled = profile.has_feedback, profile.mode == "face" and profile.parts != "pixels"
        if self._enabled:
            self._segmenter = Segmenter()  # starting one later would stall every thread
        self._background, self.footage = Background[Step | None](profile.waits_for_background), Footage()
        self._coder = coder  # of the last increment that was made
        self._unsent_avatar: Avatar | None = None
        # A file with an avatar that fits would not repay its increments unless it lasted.
        self._look = _Look(idle_packets=YOUNG_PACKETS if coder and not self._in_call else 0)
        self._packets = self._misfit_packets = 0
        self._drawn_at = self._round_at = 0  # the packets in which the model was last shown, and a round last began
        self._undrawn_bytes = 0.0  # that the picture has had since the model was shown, while a face was in it
        self._speech_bytes = 0.0  # that speech models may still take
        self._patience, self._is_starting = START_PACKETS, False
        self._run = self._own_run = 0  # of the newest shot, and the last that was of the avatar's person
        self._is_stranger = coder is None  # whether the newest shots may be of someone else

    def growth(self, has_unsent: bool) -> Growth:
        look, age = self._look, self._look.packets - self._look.waited_packets
        is_new = self._in_call and not look.delivered_bytes and age < YOUNG_PACKETS
        return Growth(
            look.price,
            HORIZON_PACKETS if self._in_call else min(self._packets + WINDOW_PACKETS, HORIZON_PACKETS),
            float(np.clip(2 - 2 * age / YOUNG_PACKETS, 0, look.youth)),
            self._is_starting,
            is_new and self._enabled,
            has_unsent,
        )

    @property
    def is_overdue(self) -> bool:
        """Whether the machine is too slow for the learner."""
        return self._background.is_overdue

    @property
    def delayed_bytes(self) -> float:
        """What has been lost by waiting for increments that know nothing of why the model failed.

        Real pixels need about twice the model's bytes, so each packet of them loses about as many as it has.
        """
        return self._undrawn_bytes if self._round_at <= self._drawn_at and not self._background.busy else 0.0

    def return_to(self, coder: ModelCoder, withdrawn: list[Step]) -> None:
        self._coder, self._look.price = coder, None
        if self._look.learner:
            self._look.learner.return_to(coder)
        if speech_bytes := sum(map(_speech_bytes_in, withdrawn)):
            self._speech_bytes += speech_bytes
            self.footage.speech.put_back()

    def first_step(self, frame: AnalysedFrame, mean_bytes: float) -> Step | None:
        """For a first frame that the avatar does not fit, if an increment can take the place of a key picture."""
        if not self._enabled or frame.face is None:
            return None
        self._run = self._own_run = frame.run
        base, budget_bytes = self._base, int((WINDOW_PACKETS - 2.5) * mean_bytes)
        anyone = not self._in_call and budget_bytes >= MIN_FIRST_BYTES
        if base and (step := known_look(frame.picture, frame.face, base)):
            return self._made(step)
        if not ((anyone or (base and budget_bytes >= MIN_KNOWN_BYTES)) and can_start(frame.face)):
            return None
        shot = Shot(frame.picture, frame.face, self._segmenter.matte(frame.picture))
        self._background.start(partial(new_look, shot, None, base, budget_bytes, anyone))
        step, self._look.idle_packets = self._collect(in_time=True, wait=True), 0
        return step

    def remember(self, picture: Picture, face: np.ndarray | None, run: int) -> None:
        """A frame from before the stream began."""
        if self._enabled and face is not None:
            self._follow(run, None)
            self.footage.add_shot(Seen(picture, face))

    def learn_from(self, avatar: Avatar) -> None:
        """One of this person that the receiver lacks."""
        self._unsent_avatar = avatar

    def observe(self, seen: Observation) -> Step | None:
        """Once for each packet. Returns an increment if one is ready."""
        self._packets += 1
        self._speech_bytes += SPEECH_SHARE * seen.avatar_bytes
        if not self._enabled:
            return None
        look = self._look
        look.packets, look.idle_packets = look.packets + 1, look.idle_packets - 1
        look.waited_packets += self.is_overdue
        last = seen.frames[-1] if seen.frames and seen.frames[-1].face is not None else None
        if seen.drawn:
            self._drawn_at, self._undrawn_bytes = self._packets, 0.0
        elif last:
            self._undrawn_bytes += seen.picture_bytes
        if last and not self._is_starting:
            self._follow(last.run, seen.fault)
        fits = seen.fits and not (self._is_stranger and seen.frames and seen.fault is Fault.PERSON)
        self._misfit_packets = 0 if fits or self._is_starting else self._misfit_packets + 1
        if look.packets == 2 * YOUNG_PACKETS:
            self._patience = START_PACKETS
        if seen.frames and not (self._is_starting or self._is_stranger):
            self.footage.add_weights(seen.index, seen.frames)
        # Until a new look is drawn, nothing tells whose face follows a break, so the look learns from those before it.
        unknown = last and self._is_starting and last.run != self._own_run
        if last and last.face is not None and not (seen.misshapen or unknown):
            self.footage.add_shot(Seen(last.picture, last.face, None if self._is_starting else last.fit, seen.misfit))
        return self._collect(seen.in_time)

    def begin_work(self, seen: Observation, unsent_bytes: int) -> None:
        """A round begins in time for its increment to follow the last, so that the link does not run dry."""
        if not self._enabled or self._background.busy or (not unsent_bytes and self._begin_look(seen)):
            return
        if self._coder and unsent_bytes <= self._background.last_packets * seen.avatar_bytes:
            self._begin_round(seen, self._coder)

    def on_delivery(self, step: Step) -> None:
        self._is_starting &= not step.replaces_look
        self._look.delivered_bytes += 0 if step.price is None else sum(len(chunk.body) for chunk in step.chunks)

    def close(self) -> None:
        self._background.close()

    @property
    def _base(self) -> Avatar | None:
        """That a look can be added to."""
        return self._coder.avatar if self._coder and can_grow(self._coder.avatar) else None

    def _follow(self, run: int, fault: Fault | None) -> None:
        """A face that the avatar cannot draw is still its person's if it has been followed since one that was."""
        if run != self._run and self._is_stranger and run != self._own_run:
            self.footage.keep_last(0)
        self._run, self._own_run = run, run if fault is Fault.NONE else self._own_run
        self._is_stranger = run != self._own_run and fault in (Fault.PERSON, None)

    def _begin_look(self, seen: Observation) -> bool:
        """In a call it starts from the AV1 pictures that the receiver has, and otherwise from a still."""
        if self._misfit_packets <= self._patience or not seen.frames:
            return False
        picture, face, base = seen.frames[-1].picture, seen.frames[-1].face, self._base
        sequence = seen.sequence if self._in_call and seen.sequence and not seen.sequence.full else None
        if face is None or not can_start(face) or (sequence and not seen.ends_sequence):
            return False
        known = (sequence.key_index, len(sequence.pictures)) if sequence else None
        chunk = sequence.chunk(len(sequence.pictures)) if sequence else None
        never_fitted = self._misfit_packets >= self._packets
        budget_bytes = max(0 if sequence else int(WINDOW_PACKETS * seen.picture_bytes), MIN_FIRST_BYTES)

        def work() -> Step | None:
            if base and not never_fitted and (step := known_look(picture, face, base)):
                return step
            step = new_look(Shot(picture, face, self._segmenter.matte(picture)), chunk, base, budget_bytes, True)
            return step and replace(step, sequence=known)

        self.footage.keep_last(MAX_SEEN if never_fitted else self._misfit_packets)
        self._patience, self._is_starting = PATIENCE_GROWTH * self._patience, True
        self._own_run, self._is_stranger = self._run, False
        self._background.start(work)
        return True

    def _begin_round(self, seen: Observation, coder: ModelCoder) -> None:
        """A slow machine has fewer rounds, of more bytes. They have no more shots, so the bytes at most double."""
        look, footage, work_packets = self._look, self.footage, self._background.last_packets
        spare = self._speech_bytes + (not seen.frames) * seen.needs_speech * BLANK_PACKETS * seen.avatar_bytes
        speaks = look.learner is not None and footage.speech.is_due(coder.avatar.speech, seen.needs_speech, spare)
        if self._is_stranger or (not speaks and (self._misfit_packets or not footage.seen or look.idle_packets > 0)):
            return
        if not coder.avatar.learned.looks:
            if can_grow(coder.avatar):
                self._background.start(partial(first_look, coder))
        elif speaks or look.learner or len(footage.seen) >= MAX_NEW_SHOTS / 2:
            wanted = FIRST_INCREMENT_PACKETS + INCREMENT_GROWTH * look.packets
            packets = float(np.clip(work_packets, min(wanted, work_packets / LEARNING_SHARE), 2 * wanted))
            shots = footage.take_shots() if len(footage.seen) >= min(packets, MAX_SEEN) / 2 or not look.learner else []
            lesson = Lesson(
                shots, footage.runs(), footage.speech.take() if speaks else None,
                spare if speaks else float(np.clip(packets * seen.avatar_bytes, *INCREMENT_BYTES)), seen.weight_step,
                youth=look.youth,
            )  # fmt: skip
            lesson = lesson if shots else replace(lesson, aligned_again=0)
            look.learner = look.learner or Learner(
                coder, self._segmenter, kept_shots(coder.size), self._background.pause
            )
            self._round_at = self._packets
            self._background.start(self._round(look.learner, lesson))

    def _round(self, learner: Learner, lesson: Lesson) -> Callable[[], Step | None]:
        """The first is for today's mean alone, which matters most. An unsent avatar's examples wait for the second."""
        source = self._unsent_avatar
        if source is None or not (learner.rounds and lesson.seen):
            return partial(learner.step, lesson)
        self._unsent_avatar = None
        return lambda: learner.step(replace(lesson, examples=examples_of(source, lesson.seen[-1])))

    def _collect(self, in_time: bool, wait: bool = False) -> Step | None:
        if (job := self._background.collect(in_time, wait)) is None:
            return None
        look = self._look
        if error := job.exception():  # footage too odd to model is no reason to end a call
            log.warning("An avatar could not be learned (%r), so the stream goes on without it.", error, exc_info=error)
            look.learner, look.idle_packets = None, YOUNG_PACKETS
        elif step := job.result():
            return self._made(step)
        else:
            look.idle_packets = PATIENCE_GROWTH * WORK_PACKETS
        look.price, self._is_starting = None, False
        return None

    def _made(self, step: Step) -> Step:
        if step.replaces_look:
            self._look = _Look(starts_from_picture=any(chunk.kind == Kind.PICTURE for chunk in step.chunks))
            self.footage.forget_weights()
        self._speech_bytes -= _speech_bytes_in(step)
        self._coder, self._look.price = step.coder, step.price
        return step
