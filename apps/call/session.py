"""A connected call: our packets out, the peer's in, and reports both ways."""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ...protocol.datagram import Datagram, Report, read_datagram, write_datagram
from ...protocol.errors import BadData, LipwireError
from ...protocol.limits import MAX_BAD_DATAGRAMS, MAX_DATAGRAMS_A_SECOND
from ...protocol.packet import PACKET_SECONDS
from ...receiver.decoder import Decoder, Span, checked_packet
from ...receiver.playout import Playout
from ...receiver.reception import Reception
from ...sender.congestion import RateAdapter
from ...sender.encoder import Encoder
from ..capture import LiveEncoding, Source
from ..pacing import Pacer
from ..playback import Playback
from .channel import Channel
from .wire_cost import CONSENT_BITRATE

VANISHED_SECONDS = 20  # under the 30 s after which ICE itself gives up
REPORT_PACKETS = 4
STALE_SECONDS = 0.25  # a packet that must wait longer for room on the wire is dropped
OUTBOX_PACKETS = 4
BYES = 3
OWN_DELAY_SECONDS = 3  # for which reports still show a stall of our own encoder


@dataclass(frozen=True)
class Statistics:
    sent: float  # bit/s
    received: float
    loss: float
    silent_seconds: float


class Session:
    def __init__(
        self, channel: Channel, source: Source, encoder: Encoder, decoder: Decoder, show: Callable[[Span, float], None]
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._channel, self._decoder = channel, decoder
        self._outbox: asyncio.Queue[bytes] = asyncio.Queue()
        self.encoding = LiveEncoding(source, encoder, self._emit)
        self._playback = Playback(decoder, Playout(), show)
        self._pacer, self._reception = Pacer(encoder.bitrate), Reception()
        self._adapter = RateAdapter(encoder._lowest_bitrate, encoder.bitrate)
        self._heard_at, self._bad = time.monotonic(), 0
        self._recent: deque[float] = deque(maxlen=MAX_DATAGRAMS_A_SECOND)
        self._over: asyncio.Future[str] = self._loop.create_future()
        decoder._next = 0  # so that a recording starts where the peer did, even if the first packets are lost
        channel.listen(self._receive)

    @property
    def statistics(self) -> Statistics:
        now = time.monotonic()
        return Statistics(self._pacer.bitrate, self._reception.bitrate(now), self._reception.loss, now - self._heard_at)

    def hang_up(self) -> None:
        self.encoding.stop()

    async def run(self) -> str:
        """Returns how the call ended, or raises if it broke."""
        encoding = asyncio.ensure_future(asyncio.to_thread(self.encoding.run))
        playing = asyncio.ensure_future(asyncio.to_thread(self._playback.run))
        sending = asyncio.create_task(self._send())
        endings: list[asyncio.Future] = [self._over, encoding, playing]
        try:
            while not any(ending.done() for ending in endings):
                await asyncio.wait(endings, timeout=0.5, return_when=asyncio.FIRST_COMPLETED)
                self._check_peer()
            if encoding.done() and not self._over.done():
                await asyncio.wait([self._over], timeout=0.6)  # our last packets, and the peer's
            return (
                self._over.result() if self._over.done() else "You hung up." if encoding.done() else "The peer hung up."
            )
        finally:
            self.encoding.stop()
            await asyncio.wait([encoding])
            await asyncio.sleep(float(PACKET_SECONDS))
            sending.cancel()
            await self._say_bye()
            self._playback.stop()
            await asyncio.gather(encoding, playing)

    def _check_peer(self) -> None:
        if time.monotonic() - self._heard_at > VANISHED_SECONDS:
            raise LipwireError(f"the peer vanished: nothing came for {VANISHED_SECONDS} s; call again")
        if self._bad > MAX_BAD_DATAGRAMS:
            raise BadData("the peer keeps sending garbage, so the call was ended; ask them to update Lipwire")

    def _emit(self, packet: bytes) -> None:
        self._loop.call_soon_threadsafe(self._outbox.put_nowait, packet)

    async def _send(self) -> None:
        for count in itertools.count():
            packet = await self._outbox.get()
            if self._outbox.qsize() < OUTBOX_PACKETS:
                wanted = count % REPORT_PACKETS == 0 or self._decoder._pixels.wants_key
                await self._put(Datagram(packet, self._report() if wanted else None), STALE_SECONDS)

    async def _put(self, datagram: Datagram, patience: float) -> None:
        data = write_datagram(datagram)
        if await self._pacer.admit(len(data) + self._channel.overhead, patience):
            await self._channel.send(data)

    async def _say_bye(self) -> None:
        for _ in range(BYES):
            await self._put(Datagram(b"", bye=True), 0.5)
            await asyncio.sleep(0.04)

    def _report(self) -> Report:
        reception, decoder = self._reception, self._decoder
        rate = reception.bitrate(time.monotonic())
        return Report(
            reception.loss, reception.queue_delay, rate, decoder._wardrobe.received, decoder._pixels.wants_key
        )

    def _receive(self, data: bytes) -> None:
        now = time.monotonic()
        flooding = len(self._recent) == MAX_DATAGRAMS_A_SECOND and now - self._recent[0] < 1
        self._recent.append(now)
        try:
            datagram = read_datagram(data)
            packet = checked_packet(datagram.packet) if datagram.packet else None
        except BadData:
            self._bad += 1
            return
        self._heard_at, self._bad = now, self._bad + 1 if flooding else max(0, self._bad - 1)
        if datagram.bye and not self._over.done():
            self._over.set_result("The peer hung up.")
        if packet and not flooding:
            self._reception.arrived(packet.index, now, len(data) + self._channel.overhead)
            self._playback.arrived(packet, now)
        if report := datagram.report:
            if now - self.encoding.late_at > OWN_DELAY_SECONDS:
                self._adapter.update(report, now)
            self.encoding.later(lambda encoder: encoder._heed(report, self._adapter.bitrate))


def stream_bitrate(cap: int) -> int:
    """What is left of a cap on IP bytes for the datagrams."""
    return cap - CONSENT_BITRATE
