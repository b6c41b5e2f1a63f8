"""One end of a call, from the invite to hanging up."""

import asyncio
import webbrowser
from contextlib import AsyncExitStack, ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from ...codec.avatar import Avatar
from ...codec.picture import Size
from ...protocol import signalling
from ...protocol.container import check_version
from ...protocol.errors import LipwireError
from ...protocol.limits import MAX_BITRATE
from ...receiver.decoder import Decoder, Span
from ...sender.encoder import Encoder
from ...sender.warm_up import warm_up
from ..capture import FileSource, PageSource, Source
from ..media.reader import Recording
from ..media.writer import VideoWriter, video_file
from ..terminal import note
from .cache import AvatarCache
from .channel import Channel, ice_servers
from .invite import Invite
from .meeting import Meeting, local_addresses
from .session import Session, stream_bitrate
from .window import Window
from .wire_cost import DATAGRAM_BYTES

CAMERA_SIZE: Size = (480, 360)
CAMERA = "camera"
LOWEST_BITRATE = 12_000


@dataclass(frozen=True)
class CallOptions:
    invite: str | None = None
    avatar: Avatar | None = None
    bitrate: int = 32_000
    mode: str = "face"
    input: Path | None = None
    record: Path | None = None
    open_browser: bool = True
    bind: str | None = None
    port: int = 0
    relay: str | None = None
    stun: str | None = None
    turn: str | None = None
    keep: bool = True


class Caller:
    def __init__(self, options: CallOptions) -> None:
        if not LOWEST_BITRATE <= options.bitrate <= MAX_BITRATE:
            raise LipwireError(f"a call cannot run at {options.bitrate} bit/s; use {LOWEST_BITRATE} to {MAX_BITRATE}")
        self._options, self._cache = options, AvatarCache()
        self._invite = Invite.parse(options.invite) if options.invite else None
        self._addresses, self._servers = local_addresses(options.bind), ice_servers(options.stun, options.turn)
        self._source_name = str(options.input.resolve()) if options.input else CAMERA
        self._avatar = options.avatar or self._cache.own(self._source_name)
        size = self._avatar.size if self._avatar else CAMERA_SIZE
        self._source: Source = FileSource(Recording(options.input), size) if options.input else PageSource(size)
        self._window = Window(self._source, self._adopt)
        self._files = ExitStack()
        self._writer: VideoWriter | None = None
        self._peer_keeps = True
        self._cached: Avatar | None = None
        self._refusal: str | None = None
        self.session: Session | None = None

    async def run(self) -> str:
        """Returns how the call ended."""
        async with AsyncExitStack() as stack:
            stack.enter_context(self._files)
            options = self._options
            if self._invite:
                meeting = await Meeting.join(stack, self._invite)
            else:
                meeting = await Meeting.host(stack, options.relay, options.bind, options.port)
                print(meeting.invite, flush=True)
            await stack.enter_async_context(self._window.serving(str(meeting.invite) if meeting.hosting else ""))
            note(f"The call's page is at {self._window.url}")
            if options.open_browser:
                asyncio.get_running_loop().run_in_executor(None, webbrowser.open, self._window.url)
            talking = asyncio.create_task(self._talk(stack, meeting))
            self._window.on_hang_up = lambda: self.session.hang_up() if self.session else talking.cancel()
            try:
                ending = await talking
            except asyncio.CancelledError:
                if not self._window.hung_up:
                    raise
                ending = "You hung up."
            except LipwireError as error:
                self._window.announce("ended", str(error))
                raise
            self._window.announce("ended", ending)
            return ending

    async def _talk(self, stack: AsyncExitStack, meeting: Meeting) -> str:
        self._window.announce("waiting" if meeting.hosting else "connecting", "")
        await asyncio.to_thread(warm_up)
        await meeting.wait_for_peer()
        self._window.announce("connecting", "")
        channel = Channel(self._addresses, self._servers, controlling=meeting.hosting)
        stack.push_async_callback(channel.close)
        encoder, decoder = await self._negotiate(meeting, channel)
        await meeting.close()
        self._decoder = decoder
        self.session = self._window.session = Session(channel, self._source, encoder, decoder, self._show)
        self._window.announce("live", "")
        note("Connected.")
        try:
            return await self.session.run()
        finally:
            if (learned := encoder._director.casting.learned) and self._avatar is None:
                self._cache.set_own(self._source_name, learned)

    async def _negotiate(self, meeting: Meeting, channel: Channel) -> tuple[Encoder, Decoder]:
        avatar, source = self._avatar, self._source
        ours = {"version": signalling.VERSION, "avatar": avatar.hash if avatar else "", "keep": self._options.keep}
        hello = await meeting.exchange("hello", **ours, **await channel.offer())
        check_version(hello.take("version", int), signalling.VERSION, "peer's call")
        self._peer_keeps, name = hello.take("keep", bool), hello.take("avatar", str)
        theirs = await asyncio.to_thread(self._cache.get, name)
        if theirs and not self._peer_keeps:
            self._cache.forget(theirs.hash)
        held = (await meeting.exchange("cached", tiers=theirs._tier_count if theirs else 0)).take("tiers", int)
        encoder = await asyncio.to_thread(
            lambda: Encoder(
                source.size, source.frame_rate, avatar, bitrate=stream_bitrate(self._options.bitrate),
                sound=source.has_sound, mode=self._options.mode,
                packet_overhead=channel.overhead + DATAGRAM_BYTES, _live=True, _tiers_held=max(0, held),
                _bt709=source.bt709,
            )
        )  # fmt: skip
        decoder = Decoder((await meeting.exchange("stream", header=encoder.header)).take("header", bytes), theirs)
        await channel.connect(hello)
        return encoder, decoder

    def _adopt(self, avatar: Avatar) -> None:
        """The page's enrolment has finished."""
        self._avatar = avatar
        self._cache.set_own(self._source_name, avatar)
        if self.session:
            self.session.encoding.later(lambda encoder: encoder._director.casting.courier.post(avatar))

    def _show(self, span: Span, seconds: float) -> None:
        """In the playback thread."""
        decoder = self._decoder
        self._window.show(span, seconds)
        if self._options.record and self._writer is None:
            shape = decoder.size, decoder.frame_rate, decoder.has_sound, decoder._header.bt709
            self._writer = self._files.enter_context(video_file(self._options.record, *shape, recording=True))
        if self._writer:
            for frame in span.frames:
                self._writer.add_picture(frame.picture)
            self._writer.add_sound(span.sound)
        if self._peer_keeps and decoder.learned_avatar not in (None, self._cached):
            self._cached = decoder.learned_avatar
            with suppress(OSError):  # a full cache is no reason to end a call
                self._cache.add(self._cached)
        if decoder._wardrobe.refusal and not self._refusal:
            self._refusal = f"The peer's avatar was refused: {decoder._wardrobe.refusal}"
            note(self._refusal)
