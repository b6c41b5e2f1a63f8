"""From two callers who have met, to an endpoint that is connected to its peer."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...codec.model.avatar import Avatar
from ...protocol.errors import LipwireError
from ...protocol.limits import MAX_BITRATE, MAX_OFFERED_STATES, MIN_CALL_BITRATE
from ...protocol.signalling import CALL_VERSION, Message, check_call_version
from ...protocol.stream import Header, read_header
from ..live.capture import Source
from .cache import AvatarCache
from .channel import CONNECT_SECONDS, Channel
from .endpoint import Endpoint
from .handshake import Handshake
from .signalling import Signalling
from .wire_cost import CONSENT_BITRATE, IPV4_BYTES

TRAIN_FROM_BITRATE = 12_000  # a call that is capped below this has no lower rate to start at


@dataclass(frozen=True)
class Terms:
    """What this end brings to a call."""

    source: Source
    avatar: Avatar | None
    bitrate: int | None  # None takes the peer's cap
    mode: str = "face"
    keep: bool = True  # whether the peer may cache our avatar
    states: tuple[str, ...] = ()  # the hashes of what earlier calls grew, the latest first


@dataclass(frozen=True)
class Agreement:
    endpoint: Endpoint
    peer_format: Header
    may_keep: bool  # the peer's avatar
    start: str  # the hash of our avatar that the peer holds, if it holds one


async def _connect(signalling: Signalling, channel: Channel, hello: Message) -> None:
    """No path can be found while TCP still holds our hello back, so we give up only once the peer has looked too."""

    async def both_have_looked() -> None:
        await asyncio.sleep(CONNECT_SECONDS / 2)
        with suppress(LipwireError):
            await signalling.exchange("looking")

    looked = asyncio.create_task(both_have_looked())
    try:
        await channel.connect(hello, looked.done)
    finally:
        looked.cancel()


async def negotiate(signalling: Signalling, channel: Channel, terms: Terms, cache: AvatarCache | None) -> Agreement:
    avatar, source = terms.avatar, terms.source
    ours: dict[str, Any] = {
        "version": CALL_VERSION,
        "avatar": avatar.hash if avatar else "",
        "states": list(terms.states),
        "keep": terms.keep,
        "bitrate": terms.bitrate or 0,
    }
    hello = await signalling.exchange("hello", **ours, **await channel.offer())
    check_call_version(hello.take("version", int))
    bitrate = terms.bitrate or min(max(hello.take("bitrate", int), MIN_CALL_BITRATE), MAX_BITRATE)
    may_keep, names = hello.take("keep", bool), [*hello.texts("states")[:MAX_OFFERED_STATES], hello.take("avatar", str)]
    handshake = Handshake(channel, signalling)
    theirs, _ = await asyncio.gather(
        asyncio.to_thread(lambda: next(filter(None, map(cache.get, names)), None) if cache else None),
        _connect(signalling, channel, hello),
    )
    if cache and not may_keep:
        for name in filter(cache.has, names):
            cache.forget(name)
    if bitrate < (lowest := MIN_CALL_BITRATE + 70 * (channel.overhead_bytes - IPV4_BYTES)):
        raise LipwireError(f"this path's headers leave no space for speech; use --bitrate {lowest} or more")
    if bitrate >= TRAIN_FROM_BITRATE:
        channel.send_train()
    answer = await handshake.exchange(avatar=theirs.hash if theirs else "", tiers=theirs.tier_count if theirs else 0)
    held, start = answer.take("tiers", int), answer.take("avatar", str)
    if cache and start in terms.states and (state := await asyncio.to_thread(cache.get, start)):
        avatar = state
    held = held if avatar and avatar.hash == start else 0
    signalling.start_closing()  # now, so that its last segments do not add to the call's first seconds
    endpoint = await asyncio.to_thread(
        lambda: Endpoint(
            source.size, source.frame_rate, avatar, bitrate=bitrate - CONSENT_BITRATE, sound=source.has_sound,
            mode=terms.mode, overhead=channel.overhead_bytes, peer_tiers=max(0, held), bt709=source.bt709,
        )
    )  # fmt: skip
    await asyncio.gather(
        channel.settle(), asyncio.to_thread(lambda: [*map(endpoint.add_lobby_picture, source.lobby())])
    )
    stream = await handshake.exchange(header=endpoint.header, bitrate=channel.train_bitrate())
    if (measured := stream.take("bitrate", int)) > 0:
        endpoint.start_at(measured)
    header = stream.take("header", bytes)
    await handshake.finish()
    endpoint.connect(header, time.monotonic(), theirs)
    return Agreement(endpoint, read_header(header), may_keep, start if held > 0 else "")
