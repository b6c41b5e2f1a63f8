"""The last step: sends what the learner makes, and hands over each state of the avatar once the receiver has it."""

from collections import deque

from ...codec.model.avatar import Avatar
from ...protocol.datagram import Receipt, Report
from ...protocol.increments import Increment
from ..allocation import SECTION_OVERHEAD_BYTES
from ..analysis import AnalysedFrame
from ..learning.learner import Step
from ..profile import Profile
from ..tracking.model_coder import ModelCoder
from .growth import Growth
from .increment_sender import IncrementSender
from .schedule import Observation, Schedule
from .transfer import AvatarSender

MAX_UNCONFIRMED = 3  # increments


class AvatarUpdates:
    def __init__(self, profile: Profile, coder: ModelCoder | None) -> None:
        self.schedule, self._increments = Schedule(profile, coder), IncrementSender(profile)
        self._transfer, self._unconfirmed = AvatarSender(), deque[tuple[int, Step]]()
        # The numbers of the last state that was sent and of the one in use. The header's avatar is 0.
        self._sent = self._in_use = 0 if coder else None
        self._coder = coder  # of the one in use
        self.learned: Avatar | None = None
        self._first_is_early = False

    @property
    def growth(self) -> Growth:
        return self.schedule.growth(self._increments.busy or self._transfer.busy)

    @property
    def number(self) -> int:
        """Of the avatar in use. A whole one that was sent is for later calls, unless this call has no other."""
        return self._transfer.delivered if self._in_use is None else self._in_use

    @property
    def is_first_unsent(self) -> bool:
        """Whether the look from `start_at_once` has not all gone yet."""
        return self._first_is_early and self._increments.unsent_bytes > 0

    def start_at_once(self, frame: AnalysedFrame, mean_bytes: float) -> Step | None:
        """A look for the first frame. Nothing can be drawn without it, so it is used before it is confirmed."""
        if step := self.schedule.first_step(frame, mean_bytes):
            self._send(step)
            self._first_is_early = True
        return step and self._take()

    def send_whole(self, avatar: Avatar, held_bytes: int = 0) -> None:
        """One of this person that the receiver lacks, for it to keep. The learner draws examples from it too."""
        self._transfer.send(avatar, held_bytes)
        self.schedule.learn_from(avatar)

    def on_report(self, report: Report) -> None:
        self._transfer.on_report(report)

    def on_receipt(self, receipt: Receipt) -> None:
        self._increments.on_receipt(receipt)

    def sections(self, index: int, picture_bytes: float, max_bytes: float) -> dict[str, bytes]:
        """Increments come before whole avatars, since they are of use at once."""
        if bodies := self._increments.sections(index, max_bytes, picture_bytes):
            return bodies
        return {"parcel": parcel} if (parcel := self._transfer.section(int(max_bytes - SECTION_OVERHEAD_BYTES))) else {}

    def learn(self, seen: Observation) -> Step | None:
        """Once for each packet. Returns the next state of the avatar, if the receiver has it now."""
        self._first_is_early, waiting = self.is_first_unsent, self._unconfirmed
        if step := self.schedule.observe(seen):
            self._send(step)
        if self._increments.wasted_by_withdrawing < self.schedule.delayed_bytes:
            self._withdraw()
        if not self._increments.refused and len(waiting) < MAX_UNCONFIRMED:
            self.schedule.begin_work(seen, self._increments.unsent_bytes)
        return self._take() if waiting and waiting[0][0] <= self._increments.usable else None

    def _send(self, step: Step) -> None:
        if step.sequence:
            self._increments.send_known(step.chunks[0], *step.sequence)
        number, base = self._sent + 2 if self._sent else 1, self._sent if step.extends_base else None
        self._increments.send(Increment(number, base, step.chunks[bool(step.sequence) :]))
        self._unconfirmed.append((number, step))
        self._sent = number

    def _withdraw(self) -> None:
        """Increments from before the model failed would hold up the one that mends it. A look's start is kept."""
        steps = [step for _, step in self._unconfirmed]
        if self._coder and self._in_use == self._increments.usable and all(step.price for step in steps):
            self._increments.withdraw()
            self.schedule.return_to(self._coder, steps)
            self._unconfirmed.clear()
            self._sent = self._in_use

    def _take(self) -> Step:
        self._in_use, step = self._unconfirmed.popleft()
        self._coder, self.learned = step.coder, step.coder.avatar
        self.schedule.on_delivery(step)
        return step
