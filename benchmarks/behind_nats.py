"""Real calls between ends behind NATs, with `lipwire relay` as the only server. Needs root and nftables.

python benchmarks/behind_nats.py [--routers home,carrier] [--link NAME] [--calls 20] [--event NAME [--side 0|1]]

The link is the first end's. Each end is one process for all of its calls, so that the codec is loaded once.
"""

import argparse
import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
import wave
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path

import numpy as np
from caches import new_cache
from lipwire import LipwireError
from lipwire.apps.system.link import NAMED_LINKS
from routers import RELAY_ADDRESS, Routers

RELAY_URL = f"ws://{RELAY_ADDRESS}:8765"
EVENTS = "port", "public-address", "own-address", "relay-stops", "relay-restarts"
SETTLE_SECONDS, AFTER_EVENT_SECONDS = 3, 7
PACKET_SECONDS = 0.12


def tell(**news):
    print(json.dumps(news), file=sys.__stdout__, flush=True)


async def one_call(options, heard):
    from lipwire.apps.call.caller import Caller
    from lipwire.apps.call.dialling import Dialling

    class Telling(Dialling):
        async def begin(self, stack):
            await super().begin(stack)
            tell(invite=self.to_share)

        async def meet(self, stack):
            self.channel, meeting = await super().meet(stack)
            return self.channel, meeting

    caller = Caller(options, dialling := Telling(options))
    caller.source.loop = True
    running = asyncio.create_task(caller.run())
    while caller.session is None and not running.done():
        await asyncio.sleep(0.05)
    if caller.session is None:
        await running
    heard.clear()
    tell(connected=time.monotonic())
    await asyncio.to_thread(sys.stdin.readline)
    channel, silent = dialling.channel, caller.session.endpoint.statistics(time.monotonic()).silent_seconds
    path = "direct" if channel.is_direct else "forwarded" if channel.overhead_bytes < 80 else "WebSocket"
    tell(path=path, lost=heard.count(False) * PACKET_SECONDS + max(0.0, silent - 1.5), played=len(heard))
    await asyncio.to_thread(sys.stdin.readline)
    caller.session.hang_up()
    await running


def one_end(source):
    from lipwire.apps.call.options import CallOptions
    from lipwire.codec.speech.sound import SoundDecoder

    heard, decode = [], SoundDecoder.decode
    SoundDecoder.decode = lambda self, section: (heard.append(section is not None), decode(self, section))[1]
    for line in sys.stdin:
        try:
            with redirect_stdout(sys.stderr):
                options = CallOptions(
                    mode="voice" if source.suffix == ".wav" else "face",
                    input=source,
                    open_browser=False,
                    **json.loads(line),
                )
                asyncio.run(one_call(options, heard))
            tell(over=True)
        except LipwireError as error:
            tell(error=str(error))


class Failed(Exception):
    pass


class Rig:
    def __init__(self, stack, kinds, folder, log, clip):
        self.routers, self._stack, self._folder, self._log = stack.enter_context(Routers(kinds)), stack, folder, log
        self._source = clip or _hum(folder / "hum.wav")
        self.start_relay()
        self.start_ends()

    def start_relay(self):
        self._relay = self._start(
            *self.routers.in_public, sys.executable, "-m", "lipwire", "relay", "--bind", "0.0.0.0"
        )
        self._relay.stdout.readline()

    def stop_relay(self):
        self._relay.kill()
        self._relay.wait()

    def start_ends(self):
        for end in getattr(self, "_ends", ()):
            end.kill()
        self._ends = []
        for side in (0, 1):
            homes = new_cache(self._folder / f"cache{side}") | {"XDG_DATA_HOME": str(self._folder / f"data{side}")}
            command = *self.routers.inside(side), sys.executable, __file__, "--end", self._source
            self._ends.append(self._start(*command, env=os.environ | homes))

    def dial(self, side, **options):
        """Returns the invite, if there is one."""
        self._say(side, json.dumps(options))
        return self._hear(side, "invite")["invite"]

    def connected(self):
        return max(self._hear(side, "connected")["connected"] for side in (0, 1))

    def hang_up(self, since):
        """What each end found: its path, the seconds of speech that it lost, and its most bits a second in 2 s."""
        results = []
        for side in (0, 1):
            self._say(side, "")
            results.append(self._hear(side, "path") | {"peak": self.routers.sites[side].peak_bitrate(0, since)})
        for side in (0, 1):
            self._say(side, "")
        for side in (0, 1):
            self._hear(side, "over")
        return results

    def cause(self, event, side):
        routers = self.routers
        if event.startswith("relay"):
            self.stop_relay()
            if event == "relay-restarts":
                self.start_relay()
        else:
            changes = routers.change_port, routers.change_public_address, routers.change_own_address
            dict(zip(EVENTS, changes))[event](side)

    def _start(self, *command, **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._log, "text": True}
        process = subprocess.Popen(list(map(str, command)), **pipes, **options)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def _say(self, side, line):
        print(line, file=self._ends[side].stdin, flush=True)

    def _hear(self, side, key):
        if key not in (news := json.loads(self._ends[side].stdout.readline() or "{}")):
            raise Failed(f"end {side}: {news.get('error', 'it stopped')}")
        return news


def _hum(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, 16_000, 0, "NONE", ""))
        file.writeframes(((np.arange(16_000 * 8) * 170 / 16_000 % 1 - 0.5) * 13_000).astype("<i2").tobytes())
    return path


@contextmanager
def rig(kinds, log=subprocess.DEVNULL, clip=None):
    with ExitStack() as stack:
        yield Rig(stack, kinds, Path(stack.enter_context(tempfile.TemporaryDirectory())), log, clip)


def call(made, bitrate=32_000, event=None, side=0, host=0, save=None, name=None):
    """The seconds from the second end's start to the call's, and what each end found.

    Each end saves the other under `save`, or calls the contact `name`.
    """
    invite = made.dial(host, invite=name, relay=None if name else RELAY_URL, bitrate=bitrate, save=save)
    time.sleep(SETTLE_SECONDS if name else 0)
    start = time.monotonic()
    made.dial(1 - host, invite=name or invite, bitrate=bitrate, save=save)
    since = made.connected()
    time.sleep(SETTLE_SECONDS)
    if event:
        made.cause(event, side)
        time.sleep(AFTER_EVENT_SECONDS)
    return since - start, made.hang_up(since)


def main(arguments):
    with rig(arguments.routers.split(","), None if arguments.verbose else subprocess.DEVNULL, arguments.clip) as made:
        times = []
        for number in range(arguments.calls):
            made.routers.forget()
            made.routers.sites[0].set(NAMED_LINKS[arguments.link], number)
            side = number % 2 if arguments.side is None else arguments.side
            try:
                contact = {"name" if number else "save": "Ana"} if arguments.contacts else {}
                seconds, ends = call(made, arguments.bitrate, arguments.event, side, number % 2, **contact)
            except Failed as failure:
                print(f"failed: {failure}", flush=True)
                made.start_ends()
                continue
            times.append(seconds)
            found = (f"{end['path']}, lost {end['lost']:.1f} s, peak {end['peak'] / 1000:.1f}k" for end in ends)
            print(f"connected in {seconds:.1f} s;", "; ".join(found), flush=True)
            if arguments.event == "relay-stops":
                made.start_relay()
        print(f"{len(times)} of {arguments.calls} connected, in {np.median(times):.1f} s and at most {max(times):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routers", default="home,home", help="two of home, carrier and blocked")
    parser.add_argument("--link", choices=NAMED_LINKS, default="clean")
    parser.add_argument("--calls", type=int, default=20)
    parser.add_argument("--bitrate", type=int, default=32_000)
    parser.add_argument("--event", choices=EVENTS, help=f"{SETTLE_SECONDS} s into each call")
    parser.add_argument("--side", type=int, choices=(0, 1), help="of the event (default: each in turn)")
    parser.add_argument("--clip", type=Path, help="a video with sound, to fill the cap (default: a hum, in voice mode)")
    parser.add_argument("--contacts", action="store_true", help="after the first call, call by name")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--end", type=Path, help=argparse.SUPPRESS)
    parsed = parser.parse_args()
    one_end(parsed.end) if parsed.end else main(parsed)
