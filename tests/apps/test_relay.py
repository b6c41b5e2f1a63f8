import asyncio
import socket
from contextlib import nullcontext

import pytest
from lipwire import LipwireError
from lipwire.apps.feed.address import Address
from lipwire.apps.feed.via_relay import RelayOutlet, watch_relay
from lipwire.apps.feed.viewer import LiveSigns
from lipwire.apps.relay.client import Refused, enter
from lipwire.apps.relay.keys import PublishingKey
from lipwire.apps.relay.server import Limits, Relay
from lipwire.apps.system.sockets import port_of
from support import LIPWIRE, self_signed
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed


def with_relay(test, limits=None):
    async def main():
        async with await Relay(limits).listen("127.0.0.1", 0) as server:
            return await test(f"ws://127.0.0.1:{port_of(server)}")

    return asyncio.run(main())


def test_rooms_and_messages_are_limited():
    async def test(url):
        host, _ = await enter(url, "host", "a" * 26)
        with pytest.raises(Refused, match="no room free"):
            await enter(url, "host", "b" * 26)
        with pytest.raises(ConnectionClosed, match="too many messages"):
            for _ in range(3):
                await host.send(b"chatter")
            await host.recv()
        host, _ = await enter(url, "host", "b" * 26)
        with pytest.raises(ConnectionClosed, match="too big"):
            await host.send(bytes(40_000))
            await host.recv()

    with_relay(test, Limits(rooms=1, room_messages=3))


def test_only_the_keys_holder_publishes_and_not_too_fast(tmp_path):
    right, wrong = (PublishingKey(tmp_path / name) for name in "ab")

    async def test(url):
        with pytest.raises(Refused, match="no such feed"):
            await enter(url, "watch", right.name)
        with pytest.raises(Refused, match="wrong key"):
            await RelayOutlet(Address(url, right.name), wrong).open()
        await (outlet := RelayOutlet(Address(url, right.name), right)).open()
        with pytest.raises(Refused, match="rate limit"):
            for _ in range(500):
                await outlet.send(bytes(4000))
                await asyncio.sleep(0.005)

    with_relay(test)
    assert (tmp_path / "a").stat().st_mode & 0o077 == 0


def test_a_stalled_viewer_is_dropped_and_the_others_get_everything(tmp_path):
    key, messages = PublishingKey(tmp_path / "key"), [bytes([1, n % 256]) * 15_000 for n in range(400)]

    async def test(url):
        await (outlet := RelayOutlet(Address(url, key.name), key)).open()
        stalled, *viewers = [(await enter(url, "watch", key.name))[0] for _ in range(4)]
        stalled.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        for message in messages:
            await outlet.send(message)
            assert [await viewer.recv() for viewer in viewers] == [message] * 3
        with pytest.raises(ConnectionClosed):
            for _ in messages:
                await stalled.recv()

    with_relay(test, Limits(feed_bytes_per_second=10**9))


def test_a_stalled_uplink_may_catch_up_and_a_late_viewer_gets_a_backlog(tmp_path):
    key, messages = PublishingKey(tmp_path / "key"), [b"\1key", *(bytes([0, n]) for n in range(28))]

    async def test(url):
        await (outlet := RelayOutlet(Address(url, key.name), key)).open()
        await asyncio.sleep(3.2)
        for message in messages:  # each counts as 400 bytes, so these are 2.9 s of the limit
            assert await outlet.send(message)
        await asyncio.sleep(0.2)
        viewer = watch_relay(Address(url, key.name))
        assert [await anext(viewer) for _ in messages] == [(each, each != messages[-1]) for each in messages]
        await viewer.aclose()

    with_relay(test, Limits(feed_bytes_per_second=4000))


def test_the_backlog_goes_back_further_while_a_key_picture_may_still_be_early(tmp_path):
    key = PublishingKey(tmp_path / "key")

    async def test(url):
        await (outlet := RelayOutlet(Address(url, key.name), key)).open()
        for messages, expected in (([b"\1a", b"\0b", b"\1c", b"\0d"], 4), ([b"\0e"] * 7, 9)):
            for message in messages:
                assert await outlet.send(message)
            await asyncio.sleep(0.2)
            assert (await enter(url, "watch", key.name))[1].take("backlog", int) == expected

    with_relay(test)


@pytest.mark.parametrize("version", [1, 2])
def test_a_viewer_with_the_first_release_is_served_or_told_to_update(tmp_path, version):
    key, message = PublishingKey(tmp_path / "key"), b"\6LWST" + bytes([version, 0, 0])

    async def test(url):
        await (outlet := RelayOutlet(Address(url, key.name), key)).open()
        async with connect(f"{url}/watch/{key.name}", proxy=None) as viewer:
            await outlet.send(message)
            with nullcontext() if version == 1 else pytest.raises(ConnectionClosed, match="update this end"):
                assert b"welcome" in await viewer.recv() and await viewer.recv() == message

    with_relay(test)


def test_a_viewer_says_so_if_the_feed_is_newer(tmp_path):
    key = PublishingKey(tmp_path / "key")

    async def test(url):
        await (outlet := RelayOutlet(Address(url, key.name), key)).open()
        await outlet.send(b"\6LWST\x09\0" + bytes(3))
        with pytest.raises(LipwireError, match="upgrade Lipwire"):
            await asyncio.to_thread(LiveSigns(Address(url, key.name), None).next, 10)

    with_relay(test)


def test_tls(background, tmp_path, monkeypatch):
    relay = background(*LIPWIRE, "relay", "--port", 0, *self_signed(tmp_path, "127.0.0.1"))
    url = relay.stdout.readline().strip()
    with pytest.raises(LipwireError, match="not trusted"):
        asyncio.run(enter(url, "host", "a" * 26))
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    assert asyncio.run(enter(url, "host", "a" * 26))[1].kind == "welcome"
