"""Measures a real two-way call between two network namespaces. Needs root.

python benchmarks/call.py CLIP [AVATAR] [--link NAME] [--event drop|outage|move] [--seconds 30] [--score] [--one-way]

`--score` takes its networks from the cache, as `lipwire bench` does.
"""

import argparse
import asyncio
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from caches import new_cache
from lipwire import Span
from lipwire.apps.bench.stopwatch import peak_megabytes
from lipwire.apps.call.cache import AvatarCache
from lipwire.apps.call.caller import Caller
from lipwire.apps.call.options import CallOptions
from lipwire.apps.media.reader import Recording
from lipwire.apps.system.files import load_avatar
from lipwire.apps.system.link import NAMED_LINKS
from lipwire.apps.system.running import run_until_interrupted
from namespaces import ADDRESSES, Namespaces

EVENT_SECONDS, OUTAGE_SECONDS = 10, 120
MEMORY_SAMPLES = 6


class Watched(Caller):
    """Notes when each frame is due on the screen, by a clock that both processes share."""

    shown: list[tuple[float, float, str]]

    def show(self, span: Span) -> None:
        now = time.monotonic()
        for place, frame in enumerate(span.frames if span.seconds else ()):
            self.shown.append((frame.time, now + span.seconds * place / len(span.frames), frame.origin))
        super().show(span)


class Trace(logging.Handler):
    """Counts the packets of each effort and mode. The rest would count as memory, so it is kept only if asked."""

    def __init__(self, keep: bool) -> None:
        super().__init__()
        self.keep, self.packets = keep, list[dict]()
        self.counts: dict[str, Counter] = {"effort": Counter(), "mode": Counter()}

    def emit(self, record: logging.LogRecord) -> None:
        if self.keep:
            self.packets.append(record.args)
        for key, counter in self.counts.items():
            counter[record.args[key]] += 1


def one_end(arguments: argparse.Namespace) -> None:
    if avatar := load_avatar(arguments.avatar):
        AvatarCache().add(bytes(avatar))
    options = CallOptions(
        arguments.invite,
        avatar,
        arguments.bitrate,
        "voice" if arguments.one_way and arguments.invite else arguments.mode,
        arguments.clip,
        arguments.record,
        False,
        arguments.bind,
        crop=False,  # so that the recording can be scored against the clip
    )
    caller = Watched(options)
    caller.shown, caller.source.loop = [], True
    logger, trace = logging.getLogger("lipwire.trace"), Trace(bool(arguments.trace))
    logger.addHandler(trace)
    logger.setLevel(logging.DEBUG)
    facts: dict = {"megabytes": [], "packets": trace.packets, **trace.counts}

    async def talk() -> None:
        running = asyncio.create_task(caller.run())
        while caller.session is None and not running.done():
            await asyncio.sleep(0.1)
        cpu = time.process_time()
        for _ in range(MEMORY_SAMPLES):
            await asyncio.wait([running], timeout=arguments.seconds / MEMORY_SAMPLES)
            facts["megabytes"].append(round(peak_megabytes()))
        facts["cores"] = (time.process_time() - cpu) / arguments.seconds
        if caller.session:
            caller.session.hang_up()
        await running

    run_until_interrupted(talk())
    print(json.dumps({"started": caller.session.clock.started_at, "shown": caller.shown, **facts}))


def describe(own: dict, other: dict, network: Namespaces, side: int, since: float) -> None:
    shown = own["shown"]
    times, delays = np.array([(at - since, 1000 * (at - other["started"] - time)) for time, at, _ in shown]).T
    live = [at for _, at, origin in shown if origin == "tracked"]
    sent = [(at, size) for at, size in network.sent[side] if at >= since]
    gap, gap_start = max(zip(np.diff(live), live), default=(np.nan, np.nan))
    after = delays[(times > EVENT_SECONDS + 5) & (times < EVENT_SECONDS + 7)]
    efforts, modes = own["effort"], own["mode"]
    print(
        f"mean {8 * sum(size for _, size in sent) / (sent[-1][0] - since) / 1000:.1f} kbit/s, "
        f"peak {network.peak_bitrate(side, since) / 1000:.2f}; delay median {np.median(delays):.0f} ms, "
        f"99% {np.percentile(delays[times > 3], 99):.0f}, most {delays[times > 3].max(initial=0):.0f}, "
        f"at {EVENT_SECONDS + 6} s {np.median(after) if len(after) else 0:.0f}; "
        f"{len(shown) / (shown[-1][1] - shown[0][1]):.1f} fps; "
        f"longest untracked {gap:.2f} s, at {gap_start - since:.0f} s; "
        f"{own['cores']:.2f} cores, peak MB over time {own['megabytes']}; packets by effort {efforts}, by mode {modes}"
    )


def both_ends(arguments: argparse.Namespace) -> None:
    with Namespaces() as network, tempfile.TemporaryDirectory() as folder:
        link, ends, invite = NAMED_LINKS[arguments.link], [], []
        network.set(
            replace(link, bitrate=34_000, queue_seconds=5) if arguments.event == "drop" else link, arguments.seed
        )
        for side in (0, 1):
            own = ["--record", f"{folder}/heard.mkv"] if arguments.score and side else []
            command = [*network.inside(side), sys.executable, *sys.argv, "--bind", ADDRESSES[side], *invite, *own]
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            ends.append(subprocess.Popen(command, env=os.environ | new_cache(Path(folder, str(side))), **options))
            invite = invite or ["--invite", ends[0].stdout.readline().strip()]
        for end in ends:
            any(line.startswith("Connected") for line in end.stderr)
        connected = time.monotonic()
        time.sleep(EVENT_SECONDS if arguments.event else 0)
        if arguments.event == "move":
            network.move(0)
        for each in network.links if arguments.event in ("drop", "outage") else ():
            outage = {"outages": ((now := time.monotonic(), now + OUTAGE_SECONDS),)}
            each.conditions = replace(each.conditions, **({"bitrate": 20_000} if arguments.event == "drop" else outage))
        outputs = [end.communicate() for end in ends]
        if any(end.returncode for end in ends):
            sys.exit("".join(errors for _, errors in outputs))
        results = [json.loads(output) for output, _ in outputs]
        for side in (0, 1):
            describe(results[side], results[1 - side], network, side, connected)
        if arguments.trace:
            arguments.trace.write_text(json.dumps([each["packets"] for each in results]))
        if arguments.score:
            from call_score import score  # its libraries would count as memory in each end

            score(Recording(arguments.clip), Recording(Path(folder, "heard.mkv")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="played over and over")
    parser.add_argument("avatar", type=Path, nargs="?", help="both ends hold it, as in a second call")
    parser.add_argument("--link", choices=NAMED_LINKS, default="clean")
    parser.add_argument("--event", choices=("drop", "outage", "move"), help=f"after {EVENT_SECONDS} s")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--bitrate", type=int, default=32_000)
    parser.add_argument("--mode", default="face")
    parser.add_argument("--score", action="store_true", help="record one direction, and score it")
    parser.add_argument("--one-way", action="store_true", help="the far end sends only speech, to leave a core free")
    parser.add_argument("--trace", type=Path, help="a JSON file for both ends' traces")
    for inner, kind in (("--bind", str), ("--invite", str), ("--record", Path)):
        parser.add_argument(inner, type=kind, help=argparse.SUPPRESS)
    parsed = parser.parse_args()
    (one_end if parsed.bind else both_ends)(parsed)
