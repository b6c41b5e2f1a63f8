"""Finding and keeping a path, on loopback: consent, STUN, TURN and the system's proxy."""

import asyncio
import select
import socket
from contextlib import suppress

import pytest
from aioice import stun
from aioice.turn import TurnClientMixin
from lipwire import LipwireError
from lipwire.apps.call import channel as channel_module
from lipwire.apps.call import path_choice, routes, turn
from lipwire.apps.call.records import Records
from lipwire.apps.call.servers import Servers
from lipwire.apps.relay.client import enter
from lipwire.apps.relay.server import Relay
from lipwire.apps.system.sockets import port_of
from support import connected, eventually


def heard_by(channel):
    heard = []
    channel.listen(lambda data, _: heard.append(data), lambda *_: True)
    return heard


async def close(*channels):
    await asyncio.gather(*(channel.close() for channel in channels))


async def gets_through(sender, heard, data):
    await eventually(lambda: sender.send(data) or data in heard, 40)


def test_nothing_but_challenges_goes_to_an_address_that_has_stopped_answering(monkeypatch):
    monkeypatch.setattr(path_choice, "CONSENT_SECONDS", 0.5)

    async def main():
        ours, theirs = await connected()
        heard = heard_by(theirs)
        monkeypatch.setattr(theirs, "_send_on", lambda *_: None)
        ours.send(b"early")
        await asyncio.sleep(0.7)
        for _ in range(20):
            ours.send(b"late")
        await asyncio.sleep(0.1)
        await close(ours, theirs)
        return heard

    assert asyncio.run(main()) == [b"early"]


def test_challenges_and_answers_beside_a_call_wait_for_space_under_its_cap(monkeypatch):
    monkeypatch.setattr(path_choice.PathChoice, "is_challenge_due", lambda *_: True)

    async def main():
        ours, theirs = await connected()
        sent, space = [], [False, False, True, True]
        monkeypatch.setattr(ours, "_send_on", lambda path, *parts: sent.append([len(part) for part in parts]))
        ours.listen(lambda *_: None, lambda size, now: space.pop(0))
        ours._answers = [b"abcd"]
        ours.send(b"x")
        ours.send(b"x")
        await close(ours, theirs)
        return sent

    assert asyncio.run(main()) == [[0, 0, 1], [4, 4, 1]]


def test_a_new_source_is_challenged_at_once_and_gets_no_media_until_it_answers(monkeypatch):
    monkeypatch.setattr(path_choice, "SILENT_SECONDS", 60)

    async def main():
        ours, theirs = await connected()
        heard = heard_by(theirs)
        with socket.socket(type=socket.SOCK_DGRAM) as victim:
            victim.bind(("127.0.0.1", 0))
            victim.sendto(theirs.records.seal(0, b"forged source"), ours.routes.udp.addresses[0])
            for _ in range(20):
                ours.send(b"media" * 20)
                await asyncio.sleep(0.05)
            sizes = [len(victim.recv(2000)) for _ in iter(lambda: select.select([victim], [], [], 0)[0], [])]
        assert sizes and max(sizes) < 20
        await theirs.routes.udp.open(0)  # a new port, as if its NAT had changed
        heard.clear()
        await eventually(lambda: theirs.send(b"moved") or ours.send(b"followed") or b"followed" in heard)
        await close(ours, theirs)

    asyncio.run(main())


def test_a_peer_with_another_key_finds_no_path(monkeypatch):
    monkeypatch.setattr(channel_module, "CONNECT_SECONDS", 1)
    with pytest.raises(LipwireError, match="no network path"):
        asyncio.run(connected(spoil=lambda offer: offer | {"key": Records().public_key}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("turn:me:a:b@host", (("host", 3478), "me", "a:b", "udp")),
        ("turn:1797724800:me:p/w=@host:80?transport=tcp", (("host", 80), "1797724800:me", "p/w=", "tcp")),
        ("turns:1797724800:p@host", (("host", 5349), "1797724800", "p", "tls")),
    ],
)
def test_turn_addresses_as_servers_give_them(text, expected):
    servers = Servers.parse(None, text)
    assert (servers.turn, servers.user, servers.password, servers.transport) == expected


@pytest.fixture
def coturn(background, port, tmp_path):
    def start():
        options = (
            "-n -a -u me:word -r test -L 127.0.0.1 -E 127.0.0.1 --allow-loopback-peers --no-cli --no-tls --no-dtls"
        )
        files = f"--pidfile={tmp_path}/pid --db={tmp_path}/db --log-file={tmp_path}/log"
        server = background("turnserver", *options.split(), *files.split(), "-p", port, port=port)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:  # its TCP port opens before its UDP one answers
            while not select.select([probe], [], [], 0.2)[0]:
                probe.sendto(bytes(stun.Message(stun.Method.BINDING, stun.Class.REQUEST)), ("127.0.0.1", port))
        return server

    return start


async def through_turn(port, transport):
    """Each end knows only the other's relayed address."""
    return await connected(
        Servers.parse(None, f"turn:me:word@127.0.0.1:{port}?transport={transport}"),
        lambda offer: offer | {"candidates": [line for line in offer["candidates"] if line.endswith("turn")]},
        lambda channel: any(channel.routes.addresses.values()),
    )


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_call_passes_through_coturn(coturn, port, transport):
    async def main():
        first, second = await through_turn(port, transport)
        await gets_through(first, heard_by(second), b"through")
        await close(first, second)

    coturn()
    asyncio.run(main())


def test_a_turn_permission_is_renewed_before_it_ends(coturn, port, monkeypatch):
    assert turn.RENEW_SECONDS < 300 - 60
    monkeypatch.setattr(turn, "RENEW_SECONDS", 0.3)
    binds, bind = [], TurnClientMixin.channel_bind
    monkeypatch.setattr(TurnClientMixin, "channel_bind", lambda *given: (binds.append(given), bind(*given))[1])

    async def main():
        first, second = await through_turn(port, "udp")
        allocation, address = first.routes.paths_to(list(first.peer_addresses))[-1]
        await eventually(lambda: allocation.send(b"\x80", address) or max(map(binds.count, binds), default=0) > 2)
        await close(first, second)

    coturn()
    asyncio.run(main())


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_lost_turn_allocation_is_made_again(coturn, port, transport, monkeypatch):
    monkeypatch.setattr(turn, "LOST_SECONDS", 0.5)
    monkeypatch.setattr(routes, "LOST_SECONDS", 0.5)
    server = coturn()

    async def main():
        first, second = await through_turn(port, transport)
        for channel in (first, second):
            channel.routes.udp.send = lambda *_: None
        heard, old = heard_by(second), set(first.routes.addresses)
        await gets_through(first, heard, b"before")
        server.kill()
        server.wait()
        await asyncio.to_thread(coturn)
        await eventually(lambda: set(first.routes.addresses) - old, 40)
        path = first.routes.paths_to(second.routes.udp.addresses)[-1]
        await eventually(lambda: path.send(first.records.seal(0, b"after")) or b"after" in heard)
        await close(first, second)

    asyncio.run(main())


def test_stun_gives_our_public_address(coturn, port):
    async def main():
        channels = await connected(Servers.parse(f"stun:127.0.0.1:{port}", None), ready=is_told)
        assert all(each.routes._stun.public_address == each.routes.udp.addresses[0] for each in channels)
        await close(*channels)

    def is_told(channel):
        return channel.routes._stun.public_address

    coturn()
    asyncio.run(main())


def test_silent_stun_and_turn_servers_hold_nothing_up_and_are_named(port, capsys, monkeypatch):
    monkeypatch.setattr(routes, "SLOW_SERVER_SECONDS", 2)

    async def main():
        channels = await connected(Servers.parse(f"stun:127.0.0.1:{port}", f"turn:me:word@127.0.0.1:{port}"))
        assert not capsys.readouterr().err and all(each.is_direct for each in channels)
        await asyncio.sleep(2.2)
        await close(*channels)

    asyncio.run(main())
    assert all(name in said for said in [capsys.readouterr().err] for name in ("STUN server", "TURN server"))


def test_the_relay_is_reached_through_the_systems_proxy_or_else_directly(monkeypatch, port):
    asked = []

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(4096):
                writer.write(data)
        writer.close()

    async def tunnel(reader, writer):
        asked.append(target := (await reader.readuntil(b"\r\n\r\n")).split()[1].decode())
        far = await asyncio.open_connection("127.0.0.1", int(target.rpartition(":")[2]))
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await asyncio.gather(copy(reader, far[1]), copy(far[0], writer))

    async def main():
        async with (
            await Relay().listen("127.0.0.1", 0) as relay,
            await asyncio.start_server(tunnel, "127.0.0.1") as proxy,
        ):
            for room, proxy_port in (("a", port_of(proxy)), ("b", port)):
                monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy_port}")
                connection, _ = await enter(f"ws://127.0.0.1:{port_of(relay)}", "host", room * 26)
                await connection.close()
            assert asked == [f"127.0.0.1:{port_of(relay)}"]
            with pytest.raises(LipwireError, match="through the system's proxy"):
                await enter(f"ws://127.0.0.1:{port}", "host", "c" * 26)

    asyncio.run(main())
