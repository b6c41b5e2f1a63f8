"""The last step: runs the learner beside the encoder, and hands over each state of the avatar that the receiver has."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture
from ...codec.residual.sequence import Sequence
from ...protocol.container import Kind
from ...protocol.datagram import Receipt, Report
from ...protocol.increments import Increment
from ...protocol.packet import WINDOW_PACKETS
from ..allocation import SECTION_OVERHEAD_BYTES
from ..analysis import AnalysedFrame
from ..learning.learner import Learner, Lesson, Seen, Step, kept_shots
from ..learning.shots import Shot
from ..profile import Profile
from ..tracking.model_coder import ModelCoder
from ..tracking.vision import Segmenter
from .background import WORK_PACKETS, Background
from .examples import examples_of
from .footage import MAX_NEW_SHOTS, MAX_SEEN, Footage
from .increment_sender import IncrementSender
from .looks import MIN_FIRST_BYTES, MIN_KNOWN_BYTES, can_grow, can_start, first_look, known_look, new_look
from .transfer import AvatarSender

HORIZON_PACKETS = 300  # for which an increment is taken to serve
# A look that starts from one picture is young until it has had so many bytes of increments, or lasted so long.
YOUNG_BYTES, YOUNG_PACKETS = 20_000, 250
# An increment holds this many packets' bytes: few at first, since each is useless until it is whole, and more
# later, since each costs CPU. New shots cost most of that, so the time between them goes on growing.
FIRST_INCREMENT_PACKETS, INCREMENT_GROWTH, MAX_INCREMENT_PACKETS = 10, 0.2, 45
MIN_INCREMENT_BYTES = 300
# A look is begun after this many packets of another sitting, by when real pixels are sharp enough for a first texture.
# Each further one waits so many times longer, until a look has lasted.
START_PACKETS, PATIENCE_GROWTH = 6, 7

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Growth:
    """Where the avatar stands, as the other steps need to know it."""

    price: float | None = None  # of the last increment, unless the learner has found nothing since
    horizon: int = HORIZON_PACKETS  # for which the next will serve
    youth: float = 0.0  # from 1 for a look that is one picture, to 0 once it has had its first increments
    is_starting: bool = False  # a new look is on its way
    lacks_mean: bool = False  # the look has had nothing of today yet
    has_unsent: bool = False

    @property
    def is_young(self) -> bool:
        return self.youth > 0.5

    @property
    def is_urgent(self) -> bool:
        """Whether the look cannot be judged until its next increments have come."""
        return self.is_starting or self.is_young or self.lacks_mean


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


@dataclass(frozen=True)
class Delivery:
    number: int
    coder: ModelCoder
    replaces_look: bool
    added_bytes: int = 0  # to the look


@dataclass
class _Look:
    """How far the latest look has come."""

    starts_from_picture: bool = False
    packets: int = 0
    delivered_bytes: int = 0
    idle_packets: int = 0  # before the next round
    price: float | None = None
    learner: Learner | None = None


class AvatarUpdates:
    def __init__(self, profile: Profile, coder: ModelCoder | None) -> None:
        self._profile, self._enabled = profile, profile.mode == "face" and profile.parts != "pixels"
        if self._enabled:
            self._segmenter = Segmenter()  # starting one later would stall every thread
        self._increments, self._transfer = IncrementSender(profile), AvatarSender()
        self._background, self.footage = Background[Step | None](profile.waits_for_background), Footage()
        self._latest = Delivery(0, coder, True) if coder else None  # the last that was built
        self._pending: deque[Delivery] = deque()
        self._adopted = self._latest
        self._unsent_avatar: Avatar | None = None
        # A file with an avatar that fits would not repay its increments unless it lasted.
        self._look = _Look(idle_packets=YOUNG_PACKETS if coder and not profile.has_feedback else 0)
        self._packets = self._misfit_packets = 0
        self._patience, self._begins_look, self._first_is_early = START_PACKETS, False, False

    @property
    def growth(self) -> Growth:
        look, in_call = self._look, self._profile.has_feedback
        youth = min(1 - look.delivered_bytes / YOUNG_BYTES, 2 - 2 * look.packets / YOUNG_PACKETS)
        return Growth(
            look.price,
            HORIZON_PACKETS if in_call else min(self._packets + WINDOW_PACKETS, HORIZON_PACKETS),
            max(0.0, youth) * look.starts_from_picture,
            self._begins_look or any(each.replaces_look for each in self._pending),
            in_call and self._latest is not None and not look.delivered_bytes and look.packets < YOUNG_PACKETS,
            bool(self._increments.unsent_bytes or self._transfer.busy),
        )

    @property
    def number(self) -> int:
        """Of the avatar in use. A whole one that was sent is for later calls, unless this call has no other."""
        return self._adopted.number if self._adopted else self._transfer.delivered

    @property
    def learned(self) -> Avatar | None:
        return self._adopted.coder.avatar if self._adopted and self._adopted.number else None

    @property
    def is_first_unsent(self) -> bool:
        """Whether the look from `start_at_once` has not all gone yet."""
        return self._first_is_early and self._increments.unsent_bytes > 0

    def start_at_once(self, frame: AnalysedFrame, mean_bytes: float) -> Delivery | None:
        """For a first frame that the avatar does not fit, if an increment can take the place of a key picture."""
        if not self._enabled or frame.face is None:
            return None
        base, budget_bytes = self._base, int((WINDOW_PACKETS - 2.5) * mean_bytes)
        anyone = not self._profile.has_feedback and budget_bytes >= MIN_FIRST_BYTES
        if base and (step := known_look(frame.picture, frame.face, base)):
            self._post(step)
        elif (anyone or (base and budget_bytes >= MIN_KNOWN_BYTES)) and can_start(frame.face):
            shot = Shot(frame.picture, frame.face, self._segmenter.matte(frame.picture))
            self._background.start(partial(new_look, shot, None, base, budget_bytes, anyone))
            self._collect(in_time=True, wait=True)
            self._look.idle_packets = 0
        self._first_is_early = bool(self._pending)
        return self._take() if self._pending else None

    def remember(self, picture: Picture, face: np.ndarray | None) -> None:
        """A frame from before the stream began."""
        if self._enabled and face is not None:
            self.footage.add_shot(Seen(picture, face))

    def send_whole(self, avatar: Avatar, held_bytes: int = 0) -> None:
        """One of this person that the receiver lacks, for it to keep. The learner draws examples from it too."""
        self._transfer.send(avatar, held_bytes)
        self._unsent_avatar = avatar

    def on_report(self, report: Report) -> None:
        self._transfer.on_report(report)

    def on_receipt(self, receipt: Receipt) -> None:
        self._increments.on_receipt(receipt)

    def sections(self, index: int, picture_bytes: float, max_bytes: float) -> dict[str, bytes]:
        """Increments come before whole avatars, since they are of use at once."""
        if bodies := self._increments.sections(index, max_bytes, picture_bytes):
            return bodies
        return {"parcel": parcel} if (parcel := self._transfer.section(int(max_bytes - SECTION_OVERHEAD_BYTES))) else {}

    def learn(self, seen: Observation) -> Delivery | None:
        """Once for each packet. Returns the next state of the avatar, if the receiver has it now."""
        self._packets, self._first_is_early = self._packets + 1, self.is_first_unsent
        if self._enabled:
            self._observe(seen)
            self._collect(seen.in_time)
            if not (self._background.busy or self._increments.refused or self._begin_look(seen)):
                self._begin_round(seen)
        return self._take() if self._pending and self._pending[0].number <= self._increments.usable else None

    def close(self) -> None:
        self._background.close()

    @property
    def _base(self) -> Avatar | None:
        """That a look can be added to."""
        return self._latest.coder.avatar if self._latest and can_grow(self._latest.coder.avatar) else None

    def _observe(self, seen: Observation) -> None:
        look, is_starting = self._look, self.growth.is_starting
        look.packets, look.idle_packets = look.packets + 1, look.idle_packets - 1
        self._misfit_packets = 0 if seen.fits or is_starting else self._misfit_packets + 1
        if look.packets == 2 * YOUNG_PACKETS:
            self._patience = START_PACKETS
        if seen.frames and not is_starting:
            self.footage.add_weights(seen.index, seen.frames)
        if seen.frames and not seen.misshapen and (last := seen.frames[-1]).face is not None:
            self.footage.add_shot(Seen(last.picture, last.face, None if is_starting else last.fit))

    def _begin_look(self, seen: Observation) -> bool:
        """In a call it starts from the AV1 pictures that the receiver has, and otherwise from a still."""
        if self._misfit_packets <= self._patience or self._increments.unsent_bytes or not seen.frames:
            return False
        picture, face, base = seen.frames[-1].picture, seen.frames[-1].face, self._base
        sequence = seen.sequence if self._profile.has_feedback and seen.sequence and not seen.sequence.full else None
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
        self._patience, self._begins_look = PATIENCE_GROWTH * self._patience, True
        self._background.start(work)
        return True

    def _begin_round(self, seen: Observation) -> None:
        """In time for its increment to follow the last, so that the link does not run dry.

        A slow machine's rounds take fewer shots and more bytes.
        """
        look, footage, work_packets = self._look, self.footage, self._background.last_packets
        if (
            not self._latest
            or len(self._pending) > 2
            or self._increments.unsent_bytes > work_packets * seen.avatar_bytes
        ):
            return
        coder = self._latest.coder
        speaks = look.learner is not None and footage.speech.is_due(coder.avatar.speech, seen.needs_speech)
        if not speaks and (self._misfit_packets or not footage.seen or look.idle_packets > 0):
            return
        if not coder.avatar.learned.looks:
            if can_grow(coder.avatar):
                self._background.start(partial(first_look, coder))
        elif speaks or look.learner or len(footage.seen) >= MAX_NEW_SHOTS / 2:
            pace = min(FIRST_INCREMENT_PACKETS + INCREMENT_GROWTH * look.packets, MAX_SEEN)
            count = max(MAX_NEW_SHOTS * min(2 * WORK_PACKETS, work_packets) // work_packets, MAX_NEW_SHOTS // 2)
            shots = footage.take_shots(count) if len(footage.seen) >= pace / 2 or not look.learner else []
            packets = max(min(pace, MAX_INCREMENT_PACKETS), work_packets)
            lesson = Lesson(
                shots, footage.runs(), footage.speech.take() if speaks else None,
                max(MIN_INCREMENT_BYTES, packets * seen.avatar_bytes), seen.weight_step, youth=self.growth.youth,
            )  # fmt: skip
            lesson = lesson if shots else replace(lesson, aligned_again=0)
            look.learner = look.learner or Learner(
                coder, self._segmenter, kept_shots(coder.size), self._background.pause
            )
            self._background.start(self._round(look.learner, lesson))

    def _round(self, learner: Learner, lesson: Lesson) -> Callable[[], Step | None]:
        """The first is for today's mean alone, which matters most. An unsent avatar's examples wait for the second."""
        source = self._unsent_avatar
        if source is None or not (learner.rounds and lesson.seen):
            return partial(learner.step, lesson)
        self._unsent_avatar = None
        return lambda: learner.step(replace(lesson, examples=examples_of(source, lesson.seen[-1])))

    def _collect(self, in_time: bool, wait: bool = False) -> None:
        if (job := self._background.collect(in_time, wait)) is None:
            return
        look, self._begins_look = self._look, False
        if error := job.exception():  # footage too odd to model is no reason to end a call
            log.warning("An avatar could not be learned (%r), so the stream goes on without it.", error, exc_info=error)
            look.learner, look.price, look.idle_packets = None, None, YOUNG_PACKETS
        elif (step := job.result()) is None:
            look.price, look.idle_packets = None, PATIENCE_GROWTH * WORK_PACKETS
        else:
            self._post(step)

    def _post(self, step: Step) -> None:
        latest, chunks = self._latest, step.chunks
        if step.sequence:
            self._increments.send_known(chunks[0], *step.sequence)
        number = latest.number + 2 if latest and latest.number else 1
        base = latest.number if latest and step.extends_base else None
        self._increments.send(Increment(number, base, chunks[bool(step.sequence) :]))
        added_bytes = 0 if step.price is None else sum(len(chunk.body) for chunk in chunks)
        self._latest = Delivery(number, step.coder, step.replaces_look, added_bytes)
        self._pending.append(self._latest)
        if step.replaces_look:
            self._look = _Look(starts_from_picture=any(chunk.kind == Kind.PICTURE for chunk in chunks))
            self.footage.forget_weights()
        self._look.price = step.price

    def _take(self) -> Delivery:
        self._adopted = delivery = self._pending.popleft()
        self._look.delivered_bytes += delivery.added_bytes
        return delivery
