import asyncio
import json
import webbrowser
from argparse import Namespace
from contextlib import AsyncExitStack

from websockets.asyncio.server import ServerConnection

from ....protocol.errors import LipwireError
from ...feed.address import Address
from ...feed.publisher import prepare, publish
from ...feed.via_nats import NatsOutlet
from ...feed.via_relay import RelayOutlet
from ...live.capture import FileSource, PageSource, Source
from ...media.reader import Recording
from ...relay.keys import PublishingKey
from ...relay.server import Limits, Relay
from ...system.files import load_avatar, user_folder
from ...system.running import allow_many_sockets, run_until_interrupted
from ...system.sockets import host_and_port, port_of
from ...system.terminal import note
from ...web.server import PageServer

CAMERA_SIZE = (640, 480)
MAX_START_SECONDS = 1e10


async def _camera(stack: AsyncExitStack, open_browser: bool) -> Source:
    camera = PageSource(CAMERA_SIZE)

    async def take(page: ServerConnection) -> None:
        await page.send(json.dumps(CAMERA_SIZE))
        async for message in page:
            if isinstance(message, bytes):
                camera.take(message)

    server = PageServer("camera.html", take)
    await server.start()
    stack.push_async_callback(server.close)
    note(f"The camera's page is at {server.url}")
    if open_browser:
        asyncio.get_running_loop().run_in_executor(None, webbrowser.open, server.url)
    return camera


async def _address(stack: AsyncExitStack, arguments: Namespace, name: str) -> Address:
    if arguments.to:
        given = Address.parse(arguments.to)
        return Address(given.url, given.name or name)
    allow_many_sockets()
    server = await stack.enter_async_context(
        await Relay(Limits(rooms=0, feeds=1)).listen(arguments.bind, arguments.port)
    )
    return Address(f"ws://{host_and_port(arguments.bind, port_of(server))}", name)


async def _feed(arguments: Namespace) -> None:
    key, avatar = PublishingKey(arguments.key or user_folder("keys") / "feed.key"), load_avatar(arguments.avatar)
    async with AsyncExitStack() as stack:
        if arguments.input:
            source: Source = FileSource(Recording(arguments.input).need_video(), CAMERA_SIZE, arguments.loop)
        else:
            source = await _camera(stack, not arguments.no_browser)
        address = await _address(stack, arguments, key.name)
        outlet = (NatsOutlet if address.is_nats else RelayOutlet)(address, key)
        await outlet.open()
        stack.push_async_callback(outlet.close)
        encoder = await asyncio.to_thread(prepare, source, avatar, arguments.bitrate, outlet, not arguments.low_delay)
        print(address, flush=True)
        if not address.is_nats:
            note(f"Browsers and OBS can watch it at {str(address).replace('ws', 'http', 1)}")
        await publish(source, encoder, outlet, arguments.start)


def run(arguments: Namespace) -> None:
    if not 0 <= arguments.start < MAX_START_SECONDS:
        raise LipwireError("--start is out of range; give the programme's time in seconds, from 0")
    run_until_interrupted(_feed(arguments))
