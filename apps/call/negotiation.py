"""From two callers who have met, to an endpoint that is connected to its peer."""

import asyncio
import time
from dataclasses import dataclass, replace

from ...codec.model.avatar import Avatar
from ...protocol.errors import LipwireError
from ...protocol.limits import MAX_BITRATE, MAX_OFFERED_STATES, MIN_CALL_BITRATE
from ...protocol.signalling import CALL_VERSION, check_call_version
from ...protocol.stream import Header, read_header
from ..live.capture import Source
from .cache import AvatarCache
from .channel import Channel
from .endpoint import Endpoint
from .handshake import Handshake
from .meeting import Meeting
from .wire_cost import lowest_bitrate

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
    saves: bool = False  # whether we will keep the peer as a contact
    owner: str = ""  # a lasting tag, under which the peer keeps our avatars, so that it can drop them all


@dataclass(frozen=True)
class Agreement:
    endpoint: Endpoint
    peer_format: Header
    may_keep: bool  # the peer's avatar
    start: str  # the hash of our avatar that the peer holds, if it holds one
    peer_saves: bool = False
    peer_owner: str = ""


def _endpoint(terms: Terms, bitrate: int, overhead_bytes: int, peer_tiers: int) -> Endpoint:
    source = terms.source
    endpoint = Endpoint(
        source.size, source.frame_rate, terms.avatar, bitrate=bitrate, sound=source.has_sound,
        mode=terms.mode, overhead=overhead_bytes, peer_tiers=peer_tiers, bt709=source.bt709,
    )  # fmt: skip
    for picture in source.lobby():
        endpoint.add_lobby_picture(picture)
    return endpoint


def with_oneself(terms: Terms, overhead_bytes: int, link_bitrate: float | None) -> Agreement:
    """As with a peer who holds no avatar of ours."""
    endpoint = _endpoint(terms, terms.bitrate or MAX_BITRATE, overhead_bytes, 0)
    if link_bitrate:
        endpoint.start_at(link_bitrate)
    endpoint.connect(endpoint.header, time.monotonic())
    return Agreement(endpoint, read_header(endpoint.header), False, "")


async def negotiate(meeting: Meeting, channel: Channel, terms: Terms, cache: AvatarCache | None) -> Agreement:
    avatar = terms.avatar
    hello = await meeting.swap_hellos(
        version=CALL_VERSION, avatar=avatar.hash if avatar else "", states=list(terms.states), keep=terms.keep,
        bitrate=terms.bitrate or 0, saves=terms.saves, owner=terms.owner,
    )  # fmt: skip
    check_call_version(hello.take("version", int))
    bitrate = terms.bitrate or min(max(hello.take("bitrate", int), MIN_CALL_BITRATE), MAX_BITRATE)
    may_keep, names = hello.take("keep", bool), [*hello.texts("states")[:MAX_OFFERED_STATES], hello.take("avatar", str)]
    handshake = Handshake(channel, meeting.has_closed)
    theirs, _ = await asyncio.gather(
        asyncio.to_thread(lambda: next(filter(None, map(cache.get, names)), None) if cache else None),
        channel.connect(hello, meeting.may_give_up),
    )
    owner = hello.take_or("owner", "")
    if cache and not may_keep:
        await asyncio.to_thread(cache.forget_peer, names, owner)
    if bitrate < (lowest := lowest_bitrate(channel.overhead_bytes)):
        raise LipwireError(f"this path's headers leave no space for speech; use --bitrate {lowest} or more")
    if bitrate >= TRAIN_FROM_BITRATE:
        channel.send_train()
    answer = await handshake.exchange(avatar=theirs.hash if theirs else "", tiers=theirs.tier_count if theirs else 0)
    held, start = answer.take("tiers", int), answer.take("avatar", str)
    if cache and start in terms.states and (state := await asyncio.to_thread(cache.get, start)):
        avatar = state
    held = held if avatar and avatar.hash == start else 0
    meeting.finish()
    terms = replace(terms, avatar=avatar)
    endpoint = await asyncio.to_thread(_endpoint, terms, bitrate, channel.overhead_bytes, max(0, held))
    await channel.settle()
    stream = await handshake.exchange(header=endpoint.header, bitrate=channel.train_bitrate())
    if (measured := stream.take("bitrate", int)) > 0:
        endpoint.start_at(measured)
    header = stream.take("header", bytes)
    await handshake.finish()
    endpoint.connect(header, time.monotonic(), theirs)
    saves = hello.take_or("saves", False)
    return Agreement(endpoint, read_header(header), may_keep, start if held > 0 else "", saves, owner)
