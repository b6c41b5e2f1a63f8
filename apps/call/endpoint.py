"""One end of a call, with no I/O: datagrams and time in; datagrams, spans and events out."""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.picture import Picture, Size
from ...protocol.datagram import Feedback, read_datagram
from ...protocol.errors import BadData
from ...protocol.limits import MAX_BAD_DATAGRAMS, MAX_DATAGRAMS_PER_SECOND
from ...protocol.packet import MEAN_DATAGRAM_BYTES
from ...protocol.sliding_window import SlidingWindow
from ...protocol.text import Text
from ...receiver.call import CallReceiver
from ...receiver.decoder import Decoder, Span, checked_packet
from ...sender.call import CallSender
from ...sender.encoder import StreamEncoder
from ...sender.profile import Profile

UDP_BYTES = 28  # IPv4 and UDP
VANISHED_SECONDS = 130  # an outage of two minutes is waited out


@dataclass(frozen=True)
class Event:
    kind: Literal["avatar received", "avatar refused", "avatar learned", "ended", "failed"]
    text: str = ""
    avatar: Avatar | None = None


@dataclass(frozen=True)
class Statistics:
    sent: float  # bit/s
    received: float
    loss: float
    silent_seconds: float


class Endpoint:
    """Times are in seconds, on any one clock. docs/library.md says which methods may share a thread."""

    def __init__(
        self,
        size: Size,
        frame_rate: Fraction | float,
        avatar: Avatar | None = None,
        *,
        bitrate: int = 32_000,
        sound: bool = True,
        mode: str = "face",
        overhead: int = UDP_BYTES,
        peer_tiers: int = 0,
        bt709: bool = False,
        profile: Profile | None = None,
    ) -> None:
        encoder = StreamEncoder(
            size, frame_rate, avatar, profile or Profile(mode, real_time=True), bitrate=bitrate, sound=sound,
            packet_overhead=overhead + MEAN_DATAGRAM_BYTES, tiers_held=peer_tiers, bt709=bt709,
        )  # fmt: skip
        self._sender = CallSender(encoder, overhead)
        self._receiver: CallReceiver | None = None
        self._events: deque[Event] = deque()
        self._announced: dict[str, object] = {}
        self._arrivals = SlidingWindow(1.0)
        self._heard_at, self._bad_datagrams, self._over = 0.0, 0, False

    @property
    def header(self) -> bytes:
        """For the peer's `connect`."""
        return self._sender.encoder.header

    def connect(self, header: bytes, now: float, avatar: Avatar | None = None) -> None:
        """`header` is the peer's, and `avatar` is what we hold of the peer's avatar."""
        self._receiver, self._heard_at = CallReceiver(Decoder(header, avatar)), now

    def start_at(self, link_bitrate: float) -> None:
        """What the link towards the peer was measured to carry, if that is known before the first frame."""
        self._sender.start_at(link_bitrate)

    def add_lobby_picture(self, picture: Picture) -> None:
        """From before the first frame. It is not sent, but the avatar learns from it."""
        self._sender.encoder.remember(picture)

    def add_picture(self, picture: Picture | None, late: float = 0.0) -> None:
        """The next frame, or None while the camera is off. `late` is how many seconds ago it was due."""
        self._sender.add_picture(picture, late)
        if avatar := self._sender.encoder.learned_avatar:
            self._announce(Event("avatar learned", avatar=avatar))

    def add_sound(self, samples: np.ndarray) -> None:
        self._sender.add_sound(samples)

    def hang_up(self) -> None:
        if not self._sender.finished:
            self._sender.finish()

    def send_avatar(self, avatar: Avatar) -> None:
        self._sender.send_avatar(avatar)

    def send_text(self, text: Text) -> None:
        self._sender.send_text(text)

    def has_unsent_text(self) -> bool:
        return self._sender.has_unsent_text()

    def receive_datagram(self, data: bytes, now: float) -> None:
        self._arrivals.add(now, 1)
        flooding = self._arrivals.total(now) > MAX_DATAGRAMS_PER_SECOND
        try:
            datagram = read_datagram(data)
            packets = [
                checked_packet(packet) for packet in ([datagram.resent.packet] if datagram.resent else datagram.packets)
            ]
        except BadData:
            self._count_bad_datagram()
            return
        self._heard_at = now
        if flooding:
            self._count_bad_datagram()
            return
        self._bad_datagrams = max(0, self._bad_datagrams - 1)
        if self._receiver:
            self._receiver.receive(datagram, packets, len(data) + self._sender.overhead_bytes, now)
        self._sender.on_datagram(datagram, now)
        if datagram.bye:
            self._sender.peer_has_left()
            self._end(Event("ended", "The peer hung up."))

    def datagrams_to_send(self, now: float) -> list[bytes]:
        if self._receiver and now - self._heard_at > VANISHED_SECONDS:
            self._end(Event("failed", f"the peer vanished: nothing came for {VANISHED_SECONDS} s; call again"))
        return self._sender.datagrams(self._receiver.feedback(now) if self._receiver else Feedback(), now)

    def on_sent(self, since: float, now: float) -> None:
        """All that was given out since then is on the wire by now. With this, the cap holds through a stall too."""
        self._sender.on_sent(since, now)

    def set_overhead(self, overhead: int) -> None:
        """What the network adds to a datagram, when the path changes."""
        self._sender.set_overhead(overhead)

    def may_send(self, size: int, now: float) -> bool:
        """Whether so many bytes from outside the call, such as a probe, fit under the cap. If so, they are counted."""
        return self._sender.may_send(size, now)

    def spans_to_play(self, now: float) -> list[Span]:
        if self._receiver is None:
            return []
        spans, decoder = self._receiver.flush() if self._over else self._receiver.play(now), self._receiver.decoder
        if decoder.learned_avatar:
            self._announce(Event("avatar received", avatar=decoder.learned_avatar))
        if decoder.avatars.refusal:
            self._announce(Event("avatar refused", decoder.avatars.refusal))
        if decoder.ended:
            self._end(Event("ended", "The peer hung up."))
        return spans

    def next_event(self) -> Event | None:
        return self._events.popleft() if self._events else None

    @property
    def send_time(self) -> float | None:
        """When a datagram that the cap holds back can go, or a packet that has not come should be asked for."""
        times = self._sender.send_time, self._receiver.request_time if self._receiver else None
        return min((time for time in times if time is not None), default=None)

    @property
    def has_unsent_packets(self) -> bool:
        return self._sender.has_unsent_packets

    @property
    def play_time(self) -> float | None:
        """When the next span is due."""
        return self._receiver.play_time if self._receiver and not self._over else None

    @property
    def closed(self) -> bool:
        """Whether everything has been sent, after `hang_up`."""
        return self._sender.closed

    def statistics(self, now: float) -> Statistics:
        reception = self._receiver.reception if self._receiver else None
        received, loss = (reception.bitrate(now), reception.loss) if reception else (0.0, 0.0)
        return Statistics(self._sender.bitrate(now), received, loss, now - self._heard_at)

    def _count_bad_datagram(self) -> None:
        self._bad_datagrams += 1
        if self._bad_datagrams > MAX_BAD_DATAGRAMS:
            reason = "the peer keeps sending garbage, so the call was ended; ask them to update Lipwire"
            self._end(Event("failed", reason))

    def _announce(self, event: Event) -> None:
        """Unless it repeats the last event of its kind."""
        if self._announced.get(event.kind) != event:
            self._announced[event.kind] = event
            self._events.append(event)

    def _end(self, event: Event) -> None:
        if not self._over:
            self._over = True
            self._events.append(event)
