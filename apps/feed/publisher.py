"""Publishes a signer, one way."""

import asyncio

from ...codec.avatar import Avatar
from ...codec.patches import Unit, read_pieces
from ...protocol.datagram import FeedMessage, write_feed_message
from ...protocol.packet import PACKET_SECONDS, read_packet
from ...sender.encoder import Encoder
from ...sender.warm_up import warm_up
from ..capture import LiveEncoding, PageSource, Source
from ..pacing import Pacer
from .via_nats import NatsOutlet
from .via_relay import RelayOutlet

Outlet = RelayOutlet | NatsOutlet
TIME_BYTES = 6
SEGMENT_BYTES, SEGMENT_OVERHEAD = 1400, 52
KEEP_ALIVE_BITRATE = 900  # pings, their acknowledgements, and the key that NATS repeats
HEADER_BITRATE = 600  # the stream's header, and a key picture's second TCP segment
PATIENCE_SECONDS = 1.0


def wrap(packet: bytes, header: bytes, start_seconds: float) -> bytes:
    parsed = read_packet(packet)
    entry = any(piece.unit == Unit.KEY for piece in read_pieces(parsed.pixels or b""))
    milliseconds = round(1000 * (start_seconds + parsed.index * PACKET_SECONDS))
    return write_feed_message(FeedMessage(milliseconds, header if entry else b"", packet))


def prepare(source: Source, avatar: Avatar | None, bitrate: int, outlet: Outlet) -> Encoder:
    warm_up()
    return Encoder(
        source.size, source.frame_rate, avatar, bitrate=bitrate - KEEP_ALIVE_BITRATE - HEADER_BITRATE, sound=False,
        mode="signer", packet_overhead=outlet.OVERHEAD + TIME_BYTES, _live=True, _bt709=source.bt709,
    )  # fmt: skip


async def publish(source: Source, encoder: Encoder, outlet: Outlet, start_seconds: float) -> None:
    """Until the source ends."""
    loop, outbox, pacer = (
        asyncio.get_running_loop(),
        asyncio.Queue[bytes | None](),
        Pacer(encoder.bitrate + HEADER_BITRATE),
    )

    def emit(packet: bytes) -> None:
        loop.call_soon_threadsafe(outbox.put_nowait, packet)

    encoding = LiveEncoding(source, encoder, emit)
    running = asyncio.ensure_future(asyncio.to_thread(encoding.run))
    running.add_done_callback(lambda _: outbox.put_nowait(None))
    try:
        while packet := await outbox.get():
            data = wrap(packet, encoder.header, start_seconds + encoding.slipped * isinstance(source, PageSource))
            size = len(data) + outlet.OVERHEAD + SEGMENT_OVERHEAD * (len(data) // SEGMENT_BYTES)
            if await pacer.admit(size, PATIENCE_SECONDS if outbox.qsize() < 8 else 0):
                await outlet.send(data)
    finally:
        encoding.stop()
        await running
