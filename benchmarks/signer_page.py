"""A live feed over a real video in a browser: how soon a late viewer sees it, and how well it keeps time.

python benchmarks/signer_page.py CLIP SECONDS [chromium|firefox]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av
import numpy as np
from browsers import browser
from namespaces import ADDRESSES, Namespaces

LIPWIRE = (sys.executable, "-m", "lipwire")
JOINS, PAUSE_SECONDS = 12, 3
JOIN = """(() => {
  window.signer?.remove();
  window.signer = document.createElement("lipwire-signer");
  signer.setAttribute("src", ADDRESS);
  signer.setAttribute("for", "programme");
  document.body.append(signer);
  const since = performance.now();
  return new Promise(function look(resolve) {
    signer.currentTime === null ? setTimeout(look, 5, resolve) : resolve(performance.now() - since);
  });
})()"""
WATCH = """(window.seen = [], requestAnimationFrame(function look() {
  seen.push([programme.currentTime, signer.currentTime]);
  requestAnimationFrame(look);
}))"""


def write_programme(folder, seconds):
    with av.open(folder / "programme.webm", "w") as file:
        video = file.add_stream("libvpx", 5, width=320, height=180)
        for number in range(5 * seconds):
            file.mux(video.encode(av.VideoFrame.from_ndarray(np.full((180, 320, 3), number % 200, np.uint8))))
        file.mux(video.encode(None))


def write_page(folder, address):
    module = address.replace("ws", "http", 1).rpartition("/")[0] + "/signer.js"
    video = '<video id="programme" src="programme.webm" width="960" autoplay muted></video>'
    (folder / "index.html").write_text(f'<script type="module" src="{module}"></script>{video}')


def cpu_seconds(process):
    return sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def main(clip, seconds, name="chromium"):
    started, seconds = [], int(seconds)

    def start(side, *command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        started.append(subprocess.Popen([*network.inside(side), *command], **pipes))
        return started[-1].stdout.readline().strip()

    with Namespaces() as network, tempfile.TemporaryDirectory() as folder:
        write_programme(Path(folder), seconds + 120)
        try:
            relay = start(0, *LIPWIRE, "relay", "--bind", ADDRESSES[0])
            address = start(
                1, *LIPWIRE, "feed", clip, "--loop", "--to", relay, "--start", "5000", "--key", f"{folder}/k"
            )
            feed, since = started[-1], time.monotonic()
            write_page(Path(folder), address)
            start(0, sys.executable, "-u", "-m", "http.server", "8000", "-b", "127.0.0.1", "-d", folder)
            with browser(name, network, 0) as new_page:
                (page := new_page()).goto("http://127.0.0.1:8000/")
                page.until("programme.currentTime > 3")
                joins = [
                    time.sleep(0.7) or page.evaluate(JOIN.replace("ADDRESS", json.dumps(address))) for _ in range(JOINS)
                ]
                page.evaluate(WATCH)
                spent = cpu_seconds(feed)
                time.sleep(seconds / 2)
                page.evaluate(f"(programme.pause(), setTimeout(() => programme.play(), {1000 * PAUSE_SECONDS}))")
                time.sleep(seconds / 2)
                cores = (cpu_seconds(feed) - spent) / seconds
                # Packets are timed by a thread of this process, which reading the page's record would hold up.
                peak = network.peak_bitrate(1, since)
                programme, signer = np.array(page.evaluate("seen"), float).T
        finally:
            for process in started:
                process.kill()
    lag = (signer - programme)[~np.isnan(signer)]
    errors = 1000 * np.abs(lag - np.median(lag[:100]))
    print(f"A late viewer waits {np.median(joins):.0f} ms, and at most {max(joins):.0f}.")
    print(f"From its first place: {np.percentile(errors, 99):.0f} ms at 99%, at most {errors.max():.0f}.")
    print(f"It is over 100 ms out in {(errors > 100).sum()} of {len(errors)} screen frames.")
    pictures = len(np.unique(signer[~np.isnan(signer)])) / np.ptp(programme)
    print(f"No signer in {np.isnan(signer).mean():.2%} of screen frames; {pictures:.1f} pictures a second.")
    print(f"The feed peaks at {peak / 1000:.1f} kbit/s, and takes {cores:.2f} cores.")


if __name__ == "__main__":
    main(*sys.argv[1:])
