"""One end of a call, from the invite to hanging up."""

import asyncio
import logging
import webbrowser
from contextlib import AsyncExitStack, ExitStack
from dataclasses import dataclass
from pathlib import Path

from ...codec.model.avatar import Avatar
from ...protocol.errors import BadData, LipwireError
from ...protocol.limits import MAX_BITRATE, MIN_CALL_BITRATE
from ...receiver.decoder import Span
from ...sender.speech.captions import Captioner
from ...sender.speech.words import caption_model
from ...sender.warm_up import warm_up
from ..live.capture import CAMERA_SIZE, FileSource, PageSource, Source
from ..live.crop import CROP_BITRATE, CroppedSource
from ..media.reader import Recording
from ..media.webvtt import CaptionFile
from ..media.writer import VideoWriter, video_file
from ..system.terminal import note
from .cache import AvatarCache
from .channel import Channel
from .endpoint import Event
from .invite import Invite
from .kept import KeptAvatars, supersedes
from .negotiation import Terms, negotiate
from .page import CallPage
from .session import Session
from .signalling import Signalling
from .sockets import Servers, local_addresses
from .via_gateway import book, wait_for_guest

CAMERA = "camera"
SLOW_START_SECONDS = 4

log = logging.getLogger(__name__)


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
    gateway: str | None = None
    captions: bool = False
    vosk_model: Path | None = None
    audio_track: int | None = None
    crop: bool = True


class Caller:
    def __init__(self, options: CallOptions) -> None:
        if not MIN_CALL_BITRATE <= options.bitrate <= MAX_BITRATE:
            raise LipwireError(f"a call cannot run at {options.bitrate} bit/s; use {MIN_CALL_BITRATE} to {MAX_BITRATE}")
        self._vosk = caption_model(options.vosk_model) if options.captions else None
        self._options, self._cache = options, AvatarCache()
        self._invite = Invite.parse(options.invite) if options.invite else None
        self._servers = Servers.parse(options.stun, options.turn)
        local_addresses(options.bind)  # so that a wrong one is refused at once
        self._source_name = str(options.input.resolve()) if options.input else CAMERA
        self._avatar = options.avatar
        if not (options.avatar or options.gateway):  # a gateway keeps none, so it would have to be sent whole
            self._avatar = self._cache.own(self._source_name)
        size = self._avatar.size if self._avatar else CAMERA_SIZE
        recording = Recording(options.input, options.audio_track) if options.input else None
        crops = options.crop and options.mode == "face" and options.bitrate <= CROP_BITRATE
        camera: Source = FileSource(recording, size) if recording else PageSource(size, full=crops)
        self.source = CroppedSource(camera) if crops else camera
        self._page = CallPage(camera, self._adopt)
        self._files = ExitStack()
        self._writer: VideoWriter | None = None
        self._captions = CaptionFile(options.record) if options.record else None
        self._notice = ""
        self._kept = KeptAvatars()
        # A source's states go with the avatar that was last enrolled from it.
        enrolled = self._avatar and (options.avatar or self._avatar.tier_count > 1)
        self._origin = self._avatar.hash if self._avatar and enrolled else self._source_name
        self.session: Session | None = None

    async def run(self, hosting: Signalling | None = None) -> str:
        """Returns how the call ended. `hosting` is given if its invite has been printed already."""
        async with AsyncExitStack() as stack:
            stack.enter_context(self._files)
            options, to_share = self._options, ""
            if options.gateway:
                booking = await book(options.gateway)
                signalling, to_share = await Signalling.join(stack, booking.invite), booking.link
            elif self._invite:
                signalling = await Signalling.join(stack, self._invite)
            else:
                signalling = hosting or await Signalling.host(stack, options.relay, options.bind, options.port)
                to_share = str(signalling.invite)
            if to_share and not hosting:
                print(to_share, flush=True)
            if options.gateway:
                note("Send that link to your guest. The gateway can see and hear this call.")
            await stack.enter_async_context(self._page.serving(to_share, via_gateway=bool(options.gateway)))
            note(f"The call's page is at {self._page.url}")
            if options.open_browser:
                asyncio.get_running_loop().run_in_executor(None, webbrowser.open, self._page.url)
            talking = asyncio.create_task(self._talk(stack, signalling))
            self._page.on_hang_up = lambda: self.session.hang_up() if self.session else talking.cancel()
            try:
                ending = await talking
            except asyncio.CancelledError:
                if not self._page.hung_up:
                    raise
                ending = "You hung up."
            except LipwireError as error:
                self._page.announce("ended", str(error))
                raise
            self._page.announce("ended", ending)
            if options.record and self._writer is None:
                note(f"Nothing came from the peer, so {options.record} was not written.")
            return ending

    async def _talk(self, stack: AsyncExitStack, signalling: Signalling) -> str:
        self._page.announce("connecting" if self._invite else "waiting", "")
        slow = asyncio.get_running_loop().call_later(
            SLOW_START_SECONDS, note, "Compiling the codec. This happens once."
        )
        stack.callback(slow.cancel)
        await asyncio.to_thread(warm_up)
        slow.cancel()
        await (wait_for_guest(signalling) if self._options.gateway else signalling.wait_for_peer())
        self._page.announce("connecting", "")
        channel = Channel(self._options.bind, self._servers)
        stack.push_async_callback(channel.close)
        options = self._options
        states = () if options.gateway else tuple(filter(self._cache.has, self._cache.states(self._origin)))
        terms = Terms(self.source, self._avatar, options.bitrate, options.mode, options.keep, states)
        self._agreement = await negotiate(signalling, channel, terms, self._cache)
        stack.callback(self._keep_avatars)
        endpoint = self._agreement.endpoint
        captioner = Captioner(self._vosk) if self._vosk else None
        self.session = Session(channel, self.source, endpoint, self.show, self._on_event, captioner)
        self._page.session = self.session
        self._page.announce("live", "")
        note("Connected.")
        ending = await self.session.run()
        return self._notice or ending

    def _adopt(self, avatar: Avatar) -> None:
        """The page's enrolment has finished."""
        self._avatar, self._origin = avatar, avatar.hash
        self._cache.set_own(self._source_name, avatar)
        if self.session:
            self.session.endpoint.send_avatar(avatar)

    def show(self, span: Span) -> None:
        """In the decoding thread."""
        self._page.show(span)
        if self._options.record and self._writer is None:
            peer = self._agreement.peer_format
            shape = peer.size, peer.frame_rate, peer.sound, peer.bt709
            self._writer = self._files.enter_context(video_file(self._options.record, *shape, recording=True))
        if self._writer:
            for frame in span.frames:
                self._writer.add_picture(frame.picture)
            self._writer.add_sound(span.sound)
        if self._captions and span.texts:
            self._captions.add(span.texts, span.frames[0].time if span.frames else 0.0)
        for text in span.texts:
            if text.kind == "message":
                note(f"The peer wrote: {text.text}")
            elif text.kind == "notice" and self._options.gateway:
                self._notice = text.text

    def _on_event(self, event: Event) -> None:
        if event.kind == "avatar refused":
            note(f"The peer's avatar was refused: {event.text}")
        self._kept.add(event)

    def _keep_avatars(self) -> None:
        try:
            for data in self._kept.received if self._agreement.may_keep else ():
                self._cache.add(data)
            if (own := self._kept.own) and not self._options.gateway:
                self._cache.add_state(self._origin, own)
                if self._origin == self._source_name and supersedes(own, self._avatar, self._agreement.start):
                    self._cache.set_own(self._source_name, own)
        except (OSError, BadData) as error:  # a full cache is no reason for a call to fail
            log.warning("An avatar could not be cached: %s", error)
