"""An avatar's weights frame by frame: as sent, or made up from the phones when they are missing."""

import numpy as np

from ..codec.bitstream import weights
from ..codec.model.avatar import Avatar
from ..codec.model.combined import Renderer
from ..codec.picture import Size, pad_to_fit, unsigned
from ..codec.residual.switch import Reference
from ..codec.speech.trajectory import mouth_path
from ..codec.speech.visemes import REST, SILENCE, TICKS_PER_SECOND
from .exact_weights import ExactWeights, Sent
from .speech_history import PAST_TICKS, SpeechHistory

SWAY_HERTZ = np.array([[0.11, 0.29], [0.17, 0.37], [0.07, 0.23], [0.13, 0.41], [0.05, 0.21]])
BLINK_SECONDS = 0.24
BLINK_SPACING = 3.7  # seconds, on average
RETURN_SECONDS = 1.5  # for the last pose to give way to the resting one
MOUTH_JOIN_SECONDS = 0.1  # for the last real mouth to give way to the synthetic one
COAST_SECONDS = 0.06  # for which the head keeps moving as it was
BLEND_BACK = 0.35  # each frame keeps this much of the step from a synthesised face to the tracked one
EXTRA_ARTICULATION, EVEN_ARTICULATION = 0.25, 0.5  # a learned path is an average, and mumbles
STRESS_SECONDS = np.array([0.2, 1.0])  # over which loudness is averaged
NOD, BROWS = 2.0, 0.9
BLIND_LEAD_TICKS = 3  # by which lips may lead when the next packet has not come
EXPRESSION_ON_LIPS = 0.3  # gamma in equation 18 of Chou and Shih


def _sway(seconds: float) -> np.ndarray:
    return np.sin(2 * np.pi * SWAY_HERTZ * seconds + np.arange(SWAY_HERTZ.size).reshape(-1, 2)) @ [0.7, 0.3]


def _blink(seconds: float) -> float:
    """0 to 1. Each blink falls at an uneven place within its own stretch of time."""
    number, within = divmod(seconds, BLINK_SPACING)
    phase = (within - (0.3 + 0.6 * (number * 0.618 % 1)) * BLINK_SPACING) / BLINK_SECONDS
    return min(1.0, 1.25 * float(np.sin(np.pi * phase**0.8)) ** 2) if 0 < phase < 1 else 0.0


class Animator:
    def __init__(
        self,
        avatar: Avatar,
        expression: str | None,
        earlier: "Animator | None" = None,
        exact: ExactWeights | None = None,
    ) -> None:
        """If this avatar only adds to the `earlier` one's, its weights go on from there. `exact` is the stream's."""
        self.avatar, self.renderer = avatar, Renderer(avatar.model)
        self._model, self._controls, self._expression = avatar.model, avatar.speech.controls, expression
        self._person = slice(self._model.room.weight_count, None)
        self._anchor: np.ndarray = np.zeros(self._model.table.shape[1], np.int64)  # in the weights that are sent
        self._right: np.ndarray = np.zeros(len(self._anchor), bool)  # which of the anchor's are the sender's
        self._rest: np.ndarray = np.zeros(self._model.weight_count)
        self._rest[self._person] = self._controls.rest
        self._shown: np.ndarray = self._rest
        self._speed: np.ndarray = np.zeros_like(self._rest)
        self._pose, self._mouth_offset = self._rest, np.zeros(len(self._controls.measure))
        self._invented_since: float | None = -np.inf
        self._loudness = np.zeros(len(STRESS_SECONDS))
        self._exact = exact or ExactWeights()
        if earlier and avatar.continues(earlier.avatar):
            added = 0, len(self._rest) - len(earlier._rest)
            self._shown, self._speed, self._pose = (
                np.pad(row, added) for row in (earlier._shown, earlier._speed, earlier._pose)
            )
            self._invented_since = earlier._invented_since
            if avatar.is_coded_like(earlier.avatar):
                self._anchor = np.pad(earlier._anchor, added)
                self._right = np.pad(earlier._right, added, constant_values=earlier.settled)

    @property
    def settled(self) -> bool:
        """Whether the last weights were exactly the sender's."""
        return bool(self._right.all())

    def follow(self, index: int, section: bytes, frames: int, version: int) -> np.ndarray:
        resumed = self._invented_since is not None
        table = self._model.table
        if (before := self._exact.before(index, table)) is not None:
            self._anchor, self._right[:] = before, True
        decoded, fresh = weights.decode_weights(table, self._anchor, index, section, frames, version)
        self._anchor, self._right = decoded[-1], self._right | fresh
        if self.settled:
            self._exact.add(index, table, self._anchor)
        else:
            self._exact.add_unsettled(index, Sent(table, section, frames, version))
        shown = self._model.from_sent(decoded.astype(np.float64))
        if resumed and self._invented_since != -np.inf:
            fading = BLEND_BACK ** np.arange(1, frames + 1) * (np.arange(frames) < frames - 1)
            shown += np.outer(fading, self._shown - shown[0])
        self._speed = shown[-1] - (shown[-2] if frames > 1 else shown[-1])
        self._shown, self._invented_since = shown[-1], None
        return shown

    def reference(self, size: Size) -> Reference | None:
        """The last frame whose weights were exactly the sender's."""
        if (newest := self._exact.newest(self.avatar)) is None:
            return None
        index, weights = newest[0], self._model.from_sent(newest[1].astype(np.float64))
        return Reference(index, lambda: unsigned(pad_to_fit(self.renderer.draw(weights), size)))

    def miss(self) -> None:
        """A packet passes in which the avatar is not drawn."""
        self._right[:], self._invented_since = False, -np.inf
        self._anchor, self._pose = np.zeros_like(self._anchor), self._rest

    def invent(
        self, start: float, times: list[float], interval: float, history: SpeechHistory, lost: bool
    ) -> np.ndarray:
        """Weights for frames at `times`, in the packet that begins at `start`."""
        controls = self._controls
        phones, levels = history.recent()
        known = np.full((len(phones), len(controls.measure)), np.nan)
        if self._invented_since is None:  # the trajectory joins the last frame that was tracked
            last_tick = max(0, round((times[0] - interval - start) * TICKS_PER_SECOND) + PAST_TICKS)
            known[max(0, last_tick - 2) : last_tick + 1] = controls.measure @ self._shown[self._person]
        path = mouth_path(self.avatar.speech, phones, known, levels)
        if self._invented_since is None:
            self._invented_since, self._pose = times[0] - interval, self._shown
            self._mouth_offset = known[last_tick] - path[min(last_tick + 3, len(path) - 1)]
        rows, lead = [], min(controls.lead, max(history.ticks_ahead, BLIND_LEAD_TICKS))
        for time in times:
            tick = min(PAST_TICKS + lead + round((time - start) * TICKS_PER_SECOND), len(path) - 1)
            self._follow_stress(0.0 if lost or phones[tick] == SILENCE else np.nan_to_num(levels[tick, 0]), interval)
            rows.append(self._frame(time, interval, path[tick], history.knows_now or not lost, lost))
        self._shown, self._right[:] = rows[-1], False
        # The sender's next packet is predicted from weights that we never saw; these are our best guess.
        guess = np.rint(self._shown) if self._model.coding is None else self._anchor
        guess = guess if lost else np.zeros_like(guess)
        self._anchor = guess.clip(-weights.MAX_WEIGHT, weights.MAX_WEIGHT).astype(np.int64)
        return np.array(rows)

    def _follow_stress(self, loudness: float, interval: float) -> None:
        self._loudness += (loudness - self._loudness) * (1 - np.exp(-interval / STRESS_SECONDS))

    def idle(self, time: float, mouth: np.ndarray) -> np.ndarray:
        """Weights for a resting head with these mouth features."""
        return self._frame(time, 1.0, mouth, heard=True, lost=False)

    def _frame(self, time: float, interval: float, mouth: np.ndarray, heard: bool, lost: bool) -> np.ndarray:
        controls, since = self._controls, self._invented_since or 0.0
        age = time - since
        held = np.exp(-age / (RETURN_SECONDS * (3 if lost else 1)))
        coasted = self._speed * COAST_SECONDS / interval * (1 - np.exp(-age / COAST_SECONDS))
        frame = self._rest + held * (self._pose + coasted - self._rest)
        # In a short loss the real head was probably still, so idling comes in slowly.
        idle = 1 - np.exp(-age / RETURN_SECONDS)
        person = frame[self._person] + idle * (_sway(time) @ controls.sways)
        # Where speech is louder than it has been, the head dips and the brows rise.
        stress = self._loudness[0] - self._loudness[1]
        person = person + NOD * stress * controls.sways[-1] + BROWS * max(stress, 0) * controls.expression("surprised")
        if age > 0.5:
            person = person + _blink(time) * controls.blink
        if heard and not lost and self.avatar.speech.trisemes:
            mouth = mouth + (EVEN_ARTICULATION if controls.even_blend else EXTRA_ARTICULATION) * (
                mouth - controls.targets[REST]
            )
        if heard:
            mouth = mouth + self._mouth_offset * np.exp(-age / MOUTH_JOIN_SECONDS / (2 if lost else 1))
        else:
            mouth = controls.measure @ self._pose[self._person] * np.exp(-age / 0.45)
        if self._expression:
            moved, neutral = controls.expression(self._expression), controls.measure @ controls.rest
            person = person + moved
            mouth = mouth + EXPRESSION_ON_LIPS * (neutral + 2 * controls.measure @ moved - mouth)
        frame[self._person] = controls.with_mouth(person, mouth)
        return np.nan_to_num(frame).clip(-weights.MAX_WEIGHT, weights.MAX_WEIGHT)
