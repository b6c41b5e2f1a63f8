"""Mode decision: whether the picture is coded with the model or in real pixels."""

import math
from enum import Enum, auto

import numpy as np

from .profile import Profile
from .rate.weight_rate import LOSSY
from .tracking.fit_quality import USELESS, FitQuality

SIGNER_STRICTNESS = 0.45  # weights take bits from the hands, so a signer's model must be far better
# A call's pixels need no key pictures, so they are harder to beat than a file's. On a lossy link they are fragile.
CALL_STRICTNESS, LOSSY_STRICTNESS = 0.85, 1.5
# Of the break-even, to move from real pixels to a model. A call's model must also pay for being sent, and once that has
# begun it may slip a little.
ADOPTION_MARGIN, CALL_ADOPTION_MARGIN, SENDING_HYSTERESIS = 0.85, 0.7, 1.15
CALL_HYSTERESIS = 1.1  # leaving the model costs a call a key picture, which it otherwise never needs
SAME_DAY_COST = 0.55  # under this `residual_cost`, an avatar is of today's clothes, light and room
TRIAL_PACKETS = 3  # between trials of a model that is not in use; each costs a slow fit
MIN_TRIALS, GROWING_TRIALS = 3, 36
# A call's pixels are good, so a model must fit for this many trials, and twice as many each time that it has failed.
CALL_TRIALS, MAX_CALL_TRIALS = 16, 64
# A model that is under this much of the break-even for the fewest trials, after a cough say, need not wait.
SURE_MARGIN = 0.4
FREQUENT_CALL_TRIALS, RARE_TRIAL_PACKETS = 60, 9  # after these, an avatar that has not won changes only slowly
# On any worse link, a broken run of real pixels is too frequent or too slow to mend, so the model is wanted early.
CLEAN_LOSS, QUICK_ROUND_TRIP_PACKETS = 0.002, 4
AMPLE_BYTES = 600  # per packet. With these, real pixels do not miss what an avatar takes.
MEMORY_PACKETS = 18  # the fit is averaged over this many, so that one bad moment does not cost a key picture
# The fraction of misleading cells at which the residual is sent whatever it costs: to go on, and to start.
WRONG_TO_CONTINUE, WRONG_TO_START = 0.012, 0.028
# By this much `face_distortion` may exceed what real pixels gave. It overrates them, since it never sees their
# interpolated frames.
DISTORTION_MARGIN = 0.6
# A face whose landmarks are this many face widths out, for this many packets, would look wrong and not just soft.
# At 0.04, quick moves set it off on a face that was drawn well, and the pixels that followed were far worse.
MISSHAPEN, MISSHAPEN_PACKETS = 0.07, 2
# A call's key picture takes this long, and the model is drawn uncorrected meanwhile, so a shorter misfit is borne.
CALL_MISSHAPEN_PACKETS = 7


class Mode(Enum):
    PIXELS = auto()  # the AV1 layer is the whole picture
    MODEL = auto()  # weights are sent, and the AV1 layer corrects what they draw
    HANDOVER = auto()  # the model is given up, but drawn until the first whole picture has been sent


class Trigger(Enum):
    MODEL_FITS = auto()
    MODEL_FAILS = auto()
    PIXELS_SENT = auto()
    AVATAR_REPLACED = auto()


# A pair that is not listed leaves the mode as it is.
TRANSITIONS = {
    (Mode.PIXELS, Trigger.MODEL_FITS): Mode.MODEL,
    (Mode.MODEL, Trigger.MODEL_FAILS): Mode.HANDOVER,
    (Mode.MODEL, Trigger.AVATAR_REPLACED): Mode.PIXELS,
    (Mode.HANDOVER, Trigger.MODEL_FITS): Mode.MODEL,
    (Mode.HANDOVER, Trigger.PIXELS_SENT): Mode.PIXELS,
    (Mode.HANDOVER, Trigger.AVATAR_REPLACED): Mode.PIXELS,
}


class ModeDecision:
    def __init__(self, profile: Profile, mean_bytes: float) -> None:
        """`mean_bytes` is what a packet's picture has. The encoder keeps it up to date."""
        self._profile = profile
        self.mode, self.loss, self.mean_bytes = Mode.PIXELS, 0.0, mean_bytes
        self.masked_cells: np.ndarray | None = None
        # Running means of the fit, since the mode or the avatar last changed.
        self.cost = self.residual_cost = self._wrong = self.squared_error = 0.0
        self._samples = self._sure_trials = self._misshapen_packets = self.packets_to_trial = 0
        self._call_trials, self._limit, self.round_trip_packets = CALL_TRIALS, 0.0, 0
        self._cost_that_lost = math.inf  # the last time that real pixels were measured to be better
        self.distortions: dict[Mode, float] = {}
        self.avatar_is_todays = self._skipped_last = False
        self.is_promising = False  # the avatar on trial would beat real pixels

    def fire(self, trigger: Trigger) -> None:
        self.mode = TRANSITIONS.get((self.mode, trigger), self.mode)
        if trigger is Trigger.AVATAR_REPLACED:
            self.packets_to_trial, self.avatar_is_todays = 0, True
        elif trigger is Trigger.MODEL_FAILS:
            self.packets_to_trial, self._samples, self.is_promising = 3 * TRIAL_PACKETS, 0, False
            self._call_trials, self._sure_trials = min(2 * self._call_trials, MAX_CALL_TRIALS), 0
            self.distortions.pop(Mode.MODEL, None)

    def forget_trials(self) -> None:
        """The next are of another avatar."""
        self._samples, self.is_promising = 0, False

    @property
    def makes_avatar_wait(self) -> bool:
        """Whether real pixels are good enough that a model must earn the bytes that it would take from them."""
        quick = self.round_trip_packets <= QUICK_ROUND_TRIP_PACKETS
        clean_call = self._profile.has_feedback and self.loss <= CLEAN_LOSS and quick
        return clean_call and self._profile.parts != "model" and self.mean_bytes < AMPLE_BYTES

    @property
    def _trials_needed(self) -> int:
        return self._call_trials if self.makes_avatar_wait else MIN_TRIALS

    @property
    def wants_trial(self) -> bool:
        return self.mode is not Mode.MODEL and self.packets_to_trial <= 0

    @property
    def may_come_to_fit(self) -> bool:
        """Whether a model that is not in use is near enough that starting afresh would not help."""
        return self.avatar_is_todays and self.cost < SAME_DAY_COST

    @property
    def is_worth_growing(self) -> bool:
        """Growth beside real pixels is paid for by them, so it has only so long to succeed, or else only a trickle."""
        if self.makes_avatar_wait:
            return self.cost < SAME_DAY_COST and not self.is_promising
        return self.may_come_to_fit and self._samples < GROWING_TRIALS

    def skips_measuring(self) -> bool:
        """Once for each packet. A model that fits well is measured only in every other one, to save CPU."""
        settled = self._samples > MEMORY_PACKETS and not self._misshapen_packets
        self._skipped_last = settled and not self._skipped_last
        return self._skipped_last

    def needs_residual(self, running: bool) -> bool:
        if self._profile.parts == "model":
            return False
        return self._profile.signer or self._wrong > (WRONG_TO_CONTINUE if running else WRONG_TO_START)

    def after_forecast(self, quality: FitQuality) -> None:
        """A trial of a model that the receiver does not have yet."""
        self._average(quality, self._trials_needed + 1)
        lost = self._cost_that_lost if self.loss < LOSSY else math.inf
        self._limit = min(self._break_even(quality), lost)
        self._sure_trials = self._sure_trials + 1 if self._cost_of(quality) < SURE_MARGIN * self._limit else 0
        if self.makes_avatar_wait and self._sure_trials >= MIN_TRIALS:
            self.cost, self._samples = self._cost_of(quality), max(self._samples, self._trials_needed)
        margin = CALL_ADOPTION_MARGIN if self.makes_avatar_wait else ADOPTION_MARGIN
        margin *= SENDING_HYSTERESIS if self.is_promising and self.makes_avatar_wait else 1
        self.is_promising = self._samples >= self._trials_needed and self.cost < margin * self._limit
        settled = self._samples >= (FREQUENT_CALL_TRIALS if self.is_worth_growing else self._trials_needed)
        rare = self.makes_avatar_wait and settled and not (self.is_promising or self._sure_trials)
        self.packets_to_trial = RARE_TRIAL_PACKETS if rare else TRIAL_PACKETS

    def after_trial(self, quality: FitQuality, pixels_running: bool) -> None:
        """Takes the model up if it fits. While real pixels run, it must do so for several trials."""
        self.after_forecast(quality)
        self.avatar_is_todays |= quality.residual_cost < SAME_DAY_COST and quality.wrong < WRONG_TO_START
        limit = self._limit
        if pixels_running:
            fits = self.is_promising and self._cost_of(quality) < ADOPTION_MARGIN * limit
        else:
            fits = self._cost_of(quality) < max(limit, self._strictness * USELESS if self.avatar_is_todays else 0)
        if (fits and quality.shape_error < MISSHAPEN) or self._profile.parts == "model":
            self.fire(Trigger.MODEL_FITS)
            self._samples, self._wrong, self.masked_cells = MIN_TRIALS + 1, quality.wrong, quality.cells

    def after_fit(self, quality: FitQuality, key_is_cheap: bool) -> None:
        """Gives a useless model up at once, and a poor one when there are bytes for a good key picture."""
        self._average(quality, MEMORY_PACKETS)
        self._wrong, self.masked_cells = max(quality.wrong, 0.8 * self._wrong), quality.cells
        self._misshapen_packets = self._misshapen_packets + 1 if quality.shape_error > MISSHAPEN else 0
        excess = self.distortions.get(Mode.MODEL, 0) - self.distortions.get(Mode.PIXELS, math.inf)
        beaten = excess > DISTORTION_MARGIN and self._samples > MEMORY_PACKETS and self.loss < LOSSY
        poor = key_is_cheap and self.cost > self._break_even(quality) * (
            CALL_HYSTERESIS if self._profile.has_feedback else 1
        )
        misshapen = self._misshapen_packets >= (
            CALL_MISSHAPEN_PACKETS if self._profile.has_feedback else MISSHAPEN_PACKETS
        )
        useless = self._cost_of(quality) > USELESS * (SIGNER_STRICTNESS if self._profile.signer else 1)
        if (beaten or poor or useless or misshapen) and self._profile.parts != "model":
            self._cost_that_lost = self.cost if beaten else self._cost_that_lost
            self.fire(Trigger.MODEL_FAILS)

    def after_coding(self, distortion: float | None) -> None:
        if distortion is not None:
            usual = self.distortions.get(self.mode, self.distortions.get(Mode.PIXELS, distortion))
            self.distortions[self.mode] = usual + (distortion - usual) * 2 / MEMORY_PACKETS

    def _average(self, quality: FitQuality, memory: int) -> None:
        self._samples += 1
        weight = 1 / min(self._samples, memory)
        self.cost += weight * (self._cost_of(quality) - self.cost)
        self.residual_cost += weight * (quality.residual_cost - self.residual_cost)
        self.squared_error += weight * (quality.squared_error - self.squared_error)

    @property
    def _strictness(self) -> float:
        if self._profile.signer:
            return SIGNER_STRICTNESS
        return LOSSY_STRICTNESS if self.loss > LOSSY else CALL_STRICTNESS if self._profile.has_feedback else 1.0

    def _break_even(self, quality: FitQuality) -> float:
        return self._strictness * quality.break_even(self.mean_bytes)

    def _cost_of(self, quality: FitQuality) -> float:
        """A signer's hands move as much as the face, so the whole picture counts."""
        return max(quality.face_cost, quality.residual_cost) if self._profile.signer else quality.face_cost
