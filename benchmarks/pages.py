"""Measures delay and sync through the real pages in Chromium, between two network namespaces. Needs root.

python benchmarks/pages.py [--gateway] [--seconds 20] [--screenshots FOLDER]

Each page's camera flashes and its microphone beeps at every even second, and each notes when it shows the other's.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from browsers import browser
from caches import new_cache
from namespaces import ADDRESSES, Namespaces

LIPWIRE = sys.executable, "-m", "lipwire"
INSTRUMENTS = """(() => {
  const sound = new AudioContext(), microphone = sound.createMediaStreamDestination();
  const camera = Object.assign(document.createElement("canvas"), { width: 640, height: 480 });
  const gain = new GainNode(sound, { gain: 0 }), tone = new OscillatorNode(sound, { type: "sawtooth", frequency: 200 });
  tone.connect(gain).connect(microphone);
  tone.start();
  let lit;
  setInterval(() => {
    const on = Date.now() % 2000 < 400, brush = camera.getContext("2d");
    gain.gain.value = on ? 0.3 : 0;
    if (on === lit && Date.now() % 40 > 5) return;
    brush.fillStyle = (lit = on) ? "#fff" : "#222";
    brush.fillRect(0, 0, 640, 480);
  }, 4);
  navigator.mediaDevices.getUserMedia = async ({ audio, video }) => new MediaStream([
    ...(audio ? microphone.stream.getTracks() : []), ...(video ? camera.captureStream().getTracks() : []),
  ]);
  let analyser;
  const connect = AudioBufferSourceNode.prototype.connect;
  AudioBufferSourceNode.prototype.connect = function (target) {
    connect.call(this, (analyser ??= new AnalyserNode(this.context, { fftSize: 256 })));
    return connect.call(this, target);
  };
  window.seen = { sound: [], picture: [] };
  const eye = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true }), samples = new Float32Array(256);
  const last = { sound: 0, picture: 0 };
  const note = (kind) => {
    if (Date.now() - last[kind] > 700) seen[kind].push(Date.now() % 2000);
    last[kind] = Date.now();
  };
  setInterval(() => {
    const peer = document.getElementById("peer");
    if (!analyser && peer?.videoWidth) {
      sound.createMediaStreamSource(peer.srcObject).connect((analyser = new AnalyserNode(sound, { fftSize: 256 })));
    }
    if (!analyser) return;
    analyser.getFloatTimeDomainData(samples);
    if (Math.max(...samples) > 0.05) note("sound");
    eye.drawImage(peer, 50, 50, 1, 1, 0, 0, 1, 1);
    if (eye.getImageData(0, 0, 1, 1).data[0] > 140) note("picture");
  }, 8);
})()"""


def start(stack, network, side, *arguments, cache, program=LIPWIRE):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*network.inside(side), *program, *arguments]
    process = subprocess.Popen(command, env=os.environ | new_cache(Path(cache, str(side))), **pipes)
    stack.callback(process.terminate)
    return process


def page_address(process):
    return next(line for line in process.stderr if "page is at" in line).split()[-1]


def cost(pid):
    """CPU seconds and peak megabytes."""
    ticks = sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15]))
    peak = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return ticks / os.sysconf("SC_CLK_TCK"), peak / 1000


def main(arguments):
    with Namespaces() as network, tempfile.TemporaryDirectory() as cache, ExitStack() as stack:
        # Both ends are on one side, so that one browser can hold both pages.
        call = "call", "--no-browser", "--bind", ADDRESSES[0]
        trusted = f"--unsafely-treat-insecure-origin-as-secure=http://{ADDRESSES[0]}:8766"
        new_page = stack.enter_context(browser("chromium", network, 0, trusted, "--disable-gpu"))
        if arguments.gateway:
            gateway = start(stack, network, 0, "gateway", "--bind", ADDRESSES[0], cache=cache)
            first = start(stack, network, 0, *call, "--gateway", gateway.stdout.readline().strip(), cache=cache)
            addresses = [page_address(first), first.stdout.readline().strip()]
            watched = Path(f"/proc/{gateway.pid}/task/{gateway.pid}/children").read_text().split()[0]
        else:
            first = start(stack, network, 0, *call, cache=cache)
            second = start(stack, network, 0, *call, first.stdout.readline().strip(), cache=cache)
            addresses, watched = [page_address(first), page_address(second)], first.pid
        pages = [new_page() for _ in addresses]
        for number, (page, address) in enumerate(zip(pages, addresses)):
            page.playwright.add_init_script(INSTRUMENTS)
            if not arguments.screenshots:  # drawing a large page in software would take the calls' CPU
                page.playwright.set_viewport_size({"width": 240, "height": 200})
            page.goto(address)
            if arguments.screenshots:
                time.sleep(1)
                page.screenshot(arguments.screenshots / f"before-{number}.png")
        if arguments.gateway:
            pages[1].click("#join")
        pages[0].until("seen.picture.length > 1")
        before = cost(watched)[0]
        time.sleep(arguments.seconds)
        seconds, megabytes = cost(watched)
        for number, page in enumerate(pages):
            for kind in ("sound", "picture"):
                delays = page.evaluate(f"seen.{kind}")
                print(f"page {number}, {kind}: median {np.median(delays):.0f} ms, of {delays}")
            if arguments.screenshots:
                page.screenshot(arguments.screenshots / f"live-{number}.png")
        print(f"{(seconds - before) / arguments.seconds:.2f} cores, {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateway", action="store_true", help="page 1 is a guest's, and the cost is the gateway's")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--screenshots", type=Path)
    main(parser.parse_args())
