"""Packets in, pictures and sound out."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from ..codec.framing import backdrop, coded_size, window_box
from ..codec.model.avatar import Avatar
from ..codec.picture import Box, Picture, Planes, Size, crop, crop_to_fill, flat, pad_to_fit, resize, unsigned
from ..codec.speech.sound import OPUS_DELAY, SoundDecoder
from ..codec.threads import use_one_thread
from ..protocol.container import EXPRESSIONS
from ..protocol.errors import BadData, LipwireError
from ..protocol.limits import MAX_GAP_PACKETS, MAX_GAP_PER_PACKET
from ..protocol.packet import (
    PACKET_SAMPLES,
    PACKET_SECONDS,
    Extension,
    Packet,
    View,
    checked,
    frames_of,
    read_end,
    read_extension,
    read_packet,
    read_view,
)
from ..protocol.repairs import WHOLE, Part
from ..protocol.stream import read_header
from ..protocol.text import Text
from .animator import Animator
from .avatar_store import AvatarStore
from .copies import MAX_SOUND_COPIES, sound_copies
from .early_pictures import EarlyPictures
from .exact_weights import ExactWeights, Sent
from .packet_queue import PacketQueue
from .residual import ResidualDecoder
from .resync import Resynchroniser
from .speech_history import SpeechHistory
from .text import TextReceiver

Origin = Literal["tracked", "concealed", "synthesised"]
BLANK_LUMA = 40


@dataclass(frozen=True)
class Frame:
    """`origin` is "tracked" if it shows what the camera saw, "concealed" if it covers for a loss,
    and "synthesised" if the sender sent no picture."""

    picture: Picture
    time: float  # seconds from the stream's start
    origin: Origin
    window: Box  # the part of the picture that holds the person


@dataclass(frozen=True)
class Span:
    """One packet's 120 ms."""

    frames: list[Frame]
    sound: np.ndarray | None  # 16 kHz mono float32
    seconds: float = float(PACKET_SECONDS)  # for which to play it; a call varies this to follow the link
    texts: tuple[Text, ...] = ()  # that have arrived since the last span


class Decoder:
    """Decodes one stream. It does no I/O and reads no clock: call `play` every 120 ms, or use `decode`."""

    def __init__(self, header: bytes, avatar: Avatar | None = None, *, expression: str | None = None) -> None:
        self.format = read_header(header)
        _check_avatar(self.format.avatar, avatar, self.format.avatar_follows)
        if expression not in (None, *EXPRESSIONS):
            raise LipwireError(f"there is no expression {expression!r}; use one of {', '.join(EXPRESSIONS)}")
        use_one_thread()
        self._size, self._expression = coded_size(self.format), expression
        self.avatars, self._residual, self._history = (
            AvatarStore(avatar, self.format.version),
            ResidualDecoder(self._size),
            SpeechHistory(),
        )
        self._sound = SoundDecoder(self.format.version) if self.format.sound else None
        self._sound_ahead = SoundDecoder(self.format.version) if self.format.sound else None
        self._exact = ExactWeights()
        self._animator = Animator(avatar, expression, exact=self._exact) if avatar else None
        self.queue, self._resynchroniser, self._idle_packets = PacketQueue(), Resynchroniser(), 0
        self._view, self.text = View(), TextReceiver()
        self._signer = self.format.mode == "signer"
        self._early = EarlyPictures(self._size) if self.format.sends_early else None
        self._last = backdrop(self.size) if self._signer else flat(self.size, BLANK_LUMA)
        self._in_voice = self.format.mode == "voice"
        self._without_weights = False  # the last packet; if so, a lost one must not bring the avatar back
        self._was_silent, self._sound_to_skip, self._ended = False, OPUS_DELAY, False
        self.wants_weights = False  # whether the last ones that were drawn differ from the sender's

    @property
    def size(self) -> Size:
        """Width and height."""
        return self.format.size

    @property
    def frame_rate(self) -> Fraction:
        return self.format.frame_rate

    @property
    def has_sound(self) -> bool:
        return self.format.sound

    @property
    def ended(self) -> bool:
        """Whether the stream's last packet has been played."""
        return self._ended

    @property
    def learned_avatar(self) -> Avatar | None:
        """The latest avatar that arrived inside the stream."""
        return self.avatars.newest

    def receive(self, packet: bytes) -> None:
        """Take a packet, in any order. Raises BadData if it is malformed; the decoder stays usable."""
        self.accept(checked_packet(packet))

    def play(self) -> Span:
        """The next 120 ms, concealed if its packet has not come."""
        if self.queue.next_index is None:
            return self._idle_span()
        if (index := self._resynchroniser.jump(self.queue)) is not None:
            self.skip_to(index)
        return self.play_next()

    def play_next(self) -> Span:
        """`play`, for a caller that keeps the clock itself."""
        index, packet, parts = self.queue.pop()
        numbers, samples = frames_of(index, self.frame_rate), PACKET_SAMPLES
        if packet is not None and packet.end is not None:
            count, samples = read_end(packet.end)
            numbers, self._ended = numbers[:count], True
        section = self._sound_section(index, packet)
        sound = self._play_sound(section)
        coming = (packet, self.queue.peek(index + 1), self.queue.peek(index + 2))
        phones = [each.phones if each else None for each in coming]
        self._history.advance(None if section is None else sound, phones, self._coming_sound(coming[1]))
        if self._early:
            frames = self._play_early(self._early, packet, numbers)
        else:
            times = [float(number / self.frame_rate) for number in numbers]
            frames = self._play_frames(index, packet if Part.FACE in parts else None, Part.CORRECTIONS in parts, times)
        if sound is not None:
            stop = samples + OPUS_DELAY if self._ended else samples
            sound, self._sound_to_skip = np.pad(sound, (0, OPUS_DELAY))[self._sound_to_skip : stop], 0
        return Span(frames, sound, texts=self.text.take(self._ended))

    def decode(self, packets: Iterable[bytes | None]) -> Iterator[Span]:
        """Play packets that are in order, one packet behind. None, or a gap, stands for a lost one."""
        newest: int | None = None
        fillable = MAX_GAP_PACKETS  # each packet earns a little more, so a tiny stream cannot be hours long
        for data in packets:
            packet = None if data is None else checked_packet(data)
            if packet is None:
                newest, self.queue.next_index = -1 if newest is None else newest, self.queue.next_index or 0
                newest += 1
            else:
                gap = 0 if newest is None else max(0, packet.index - newest - 1)
                fillable = min(MAX_GAP_PACKETS, fillable + MAX_GAP_PER_PACKET)
                if gap <= fillable:
                    fillable -= gap
                elif newest is not None:
                    yield from self._play_until(newest + 1)
                    self.skip_to(packet.index)
                yield from self._play_until(packet.index - 2)
                self.accept(packet)
                newest = max(packet.index, newest or 0)
            yield from self._play_until(newest - 1 if packet is None else newest)
        yield from self._play_until(0 if newest is None else newest + 1)

    def accept(self, packet: Packet, parts: Part = WHOLE) -> None:
        """`parts` are those that it holds, if it was put together from repairs."""
        if packet.parcel is not None:  # worth having however late it is
            self.avatars.receive(packet.parcel)
        extension = self.extension_of(packet)
        self.avatars.receive_increments(packet.index, extension, self._residual.sequence)
        if extension.text is not None:
            self.text.receive(extension.text)
        if Part.CORRECTIONS in parts and not self._early:
            self._residual.offer(packet.index, packet.pixels)
        self._catch_up(packet)
        if self.queue.add(packet, parts):
            self._residual.lose()

    def extension_of(self, packet: Packet | None) -> Extension:
        """Version 1 ignores the section. A damaged one counts as lost."""
        with suppress(BadData):
            return read_extension(packet.extension if packet and self.format.version > 1 else None)
        return Extension()

    def skip_to(self, index: int) -> None:
        if index < (self.queue.next_index or 0):
            self._residual.late.expect_again(index)
        else:
            self._residual.lose()
        self.queue.move_to(index)

    @property
    def wants_key(self) -> bool:
        return self._residual.wants_key

    @property
    def reference_tag(self) -> int | None:
        return self._residual.reference_tag

    @property
    def missing_pixels(self) -> tuple[int, ...]:
        """Packets that have been played, and that later pictures wait for."""
        return self._residual.missing

    def _catch_up(self, packet: Packet) -> None:
        """With weights that came too late to be shown."""
        animator, frames = self._animator, len(frames_of(packet.index, self.frame_rate))
        if packet.index >= (self.queue.next_index or 0) or not (packet.weights and frames):
            return
        if avatar := self.avatars.get(read_view(packet.view).avatar):
            sent = Sent(avatar.model.table, packet.weights, frames, self.format.version)
            self._exact.add_unsettled(packet.index, sent)
            self._residual.refer_to(animator.reference(self._size) if animator else None)

    def _idle_span(self) -> Span:
        """Before the first packet. The stream's clock has not started, so nothing is counted as lost."""
        numbers, self._idle_packets = frames_of(self._idle_packets, self.frame_rate), self._idle_packets + 1
        box = window_box(self._view, self.size)
        frames = [Frame(self._last, float(number / self.frame_rate), "concealed", box) for number in numbers]
        return Span(frames, np.zeros(PACKET_SAMPLES, np.float32) if self.has_sound else None)

    def _play_until(self, index: int) -> Iterator[Span]:
        while self.queue.next_index is not None and self.queue.next_index < index and not self._ended:
            yield self.play_next()

    def _sound_section(self, index: int, packet: Packet | None) -> bytes | None:
        """The packet's own, or a later packet's copy of it."""
        if packet and packet.sound is not None:
            return packet.sound
        later = (self.extension_of(self.queue.peek(index + 1 + back)) for back in range(MAX_SOUND_COPIES))
        copies = (sound_copies(each.earlier_sound)[back:] for back, each in enumerate(later))
        return next((each[0] for each in copies if each), None)

    def _coming_sound(self, packet: Packet | None) -> np.ndarray | None:
        """Lips move before their sound, so a second decoder runs a packet ahead while the face is made up."""
        if self._sound_ahead is None or packet is None or not packet.sound or not self._in_voice:
            return None
        return self._sound_ahead.decode(packet.sound)

    def _play_sound(self, section: bytes | None) -> np.ndarray | None:
        if self._sound is None:
            return None
        silent, sound = self._was_silent if section is None else not section, self._sound.decode(section)
        if silent:
            sound *= 0 if self._was_silent else np.linspace(1, 0, PACKET_SAMPLES, dtype=np.float32) ** 2
        self._was_silent = silent
        return sound

    def _play_early(self, early: EarlyPictures, packet: Packet | None, numbers: range) -> list[Frame]:
        if packet:
            early.receive(packet.index, packet.pixels)
        frames = []
        for number in numbers:
            found = early.picture_for(number)
            self._view = View(0, found[1]) if found else self._view
            box = window_box(self._view, self.size)
            self._last = self._placed(found[0], box) if found else self._last
            frames.append(Frame(self._last, float(number / self.frame_rate), "tracked" if found else "concealed", box))
        return frames

    def _play_frames(self, index: int, packet: Packet | None, has_pixels: bool, times: list[float]) -> list[Frame]:
        if packet and has_pixels:
            arrivals = self._residual.read(index, packet.pixels, len(times))
        else:
            arrivals = self._residual.miss(index, len(times))
        if packet:
            shown_before, self._view = self._view.avatar, read_view(packet.view)
            avatar = self.avatars.get(self._view.avatar)
            if avatar is not None and (self._animator is None or self._animator.avatar is not avatar):
                old, self._animator = self._animator, Animator(avatar, self._expression, self._animator, self._exact)
                if old:  # it is kept for weights that come late, but is seldom drawn again
                    old.avatar.model.person.layer.release()
                    self.avatars.forget_before(shown_before)
            self._in_voice = packet.weights is None and packet.pixels is None if times else self._in_voice
            self._without_weights = packet.weights is None if times else self._without_weights
        if not times:
            return []
        models, origin = self._models(index, packet, times)
        shown = self._residual.compose(models, arrivals)
        if origin == "tracked" and not self._residual.fresh and self._residual.hides_much:
            origin = "concealed"
        box, frames = window_box(self._view, self.size), []
        for planes, time in zip(shown, times):
            if planes is not None:
                self._last = self._placed(unsigned(planes), box)
            held = planes is None and origin == "tracked"
            frames.append(Frame(self._last, time, "concealed" if held else origin, box))
        return frames

    def _models(self, index: int, packet: Packet | None, times: list[float]) -> tuple[list[Planes | None], Origin]:
        animator, nothing = self._animator, list[Planes | None]([None] * len(times))
        origin: Origin = "synthesised" if self._in_voice else "tracked" if packet else "concealed"
        self.wants_weights = False
        if animator is None:
            return nothing, origin
        if packet and packet.weights is not None and self.avatars.get(self._view.avatar) is animator.avatar:
            rows = animator.follow(index, packet.weights, len(times), self.format.version)
            origin, self.wants_weights = "tracked" if animator.settled else "concealed", not animator.settled
            self._residual.refer_to(animator.reference(self._size))
        elif self._signer:  # a sign is never made up
            animator.miss()
            return nothing, origin if self._residual.whole or packet else "concealed"
        elif not self._in_voice and (self._residual.whole or self._without_weights):
            animator.miss()
            return nothing, origin
        else:
            start, interval = float(index * PACKET_SECONDS), float(1 / self.frame_rate)
            rows = animator.invent(start, times, interval, self._history, lost=not self._in_voice)
            origin = "synthesised" if self._in_voice else "concealed"
        drawn = map(animator.renderer.draw, rows)
        if self.format.mode == "voice":  # there is no camera's framing to keep
            return [crop_to_fill(Picture(*planes), self._size) for planes in drawn], origin
        return [pad_to_fit(planes, self._size) for planes in drawn], origin

    def _placed(self, picture: Picture, box: Box) -> Picture:
        if box == (0, 0, *self.size):
            return resize(picture, self.size)
        whole = backdrop(self.size)
        for target, plane in zip(crop(whole, box), resize(picture, (box[2] - box[0], box[3] - box[1]))):
            target[:] = plane
        return whole


def checked_packet(data: bytes) -> Packet:
    return checked(read_packet(bytes(data)))


def _check_avatar(name: bytes | None, avatar: Avatar | None, follows: bool) -> None:
    if name is None or (avatar is None and follows):
        return
    if avatar is None:
        raise LipwireError(f"this stream needs avatar {name.hex()[:12]}; give the one it was encoded with (-a)")
    if avatar.name != name:
        raise LipwireError(
            f"wrong avatar: the stream needs {name.hex()[:12]} and this is {avatar.hash[:12]}; "
            "give the one it was encoded with"
        )
