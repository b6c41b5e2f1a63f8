import asyncio
from argparse import Namespace
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from ....protocol.errors import LipwireError
from ....protocol.limits import MAX_BITRATE, MIN_CALL_BITRATE
from ...call.signalling import Signalling
from ...call.sockets import Servers
from ...system.running import run_until_interrupted
from ...system.terminal import note

if TYPE_CHECKING:
    from ...call.caller import Caller

SAME_NAMES = (
    "invite", "bitrate", "mode", "input", "record", "bind", "port", "relay", "stun", "turn", "gateway", "captions",
    "vosk_model", "audio_track",
)  # fmt: skip


def _caller(arguments: Namespace) -> "Caller":
    from ...call.caller import Caller, CallOptions
    from ...media.writer import format_of
    from ...system.files import check_output, load_avatar

    if arguments.record:
        format_of(arguments.record)
        check_output(arguments.record, (arguments.input, arguments.avatar))
    same = {name: getattr(arguments, name) for name in SAME_NAMES}
    avatar = load_avatar(arguments.avatar)
    same |= {"open_browser": not arguments.no_browser, "keep": not arguments.no_keep, "crop": not arguments.no_crop}
    return Caller(CallOptions(**same, avatar=avatar))


def _may_invite_at_once(arguments: Namespace) -> bool:
    """The codec takes a second or two to load. A call that will plainly be refused prints no invite first."""
    Servers.parse(arguments.stun, arguments.turn)
    present = all(path.exists() for path in (arguments.input, arguments.avatar, arguments.vosk_model) if path)
    usable = MIN_CALL_BITRATE <= arguments.bitrate <= MAX_BITRATE and (arguments.vosk_model or not arguments.captions)
    return bool(present and usable and not (arguments.invite or arguments.gateway))


async def _call(arguments: Namespace) -> str:
    async with AsyncExitStack() as stack:
        hosting = None
        if _may_invite_at_once(arguments):
            hosting = await Signalling.host(stack, arguments.relay, arguments.bind, arguments.port)
            print(hosting.invite, flush=True)
        return await (await asyncio.to_thread(_caller, arguments)).run(hosting)


def run(arguments: Namespace) -> None:
    if arguments.gateway and (arguments.invite or arguments.relay):
        raise LipwireError("--gateway makes a call of its own; leave out the invite and --relay")
    note(run_until_interrupted(_call(arguments)) or "You hung up.")
