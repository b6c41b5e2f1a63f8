"""The viewer for web pages, in real browsers."""

import io
import json
import time
from fractions import Fraction

import numpy as np
import pytest
from lipwire.apps.feed.publisher import wrap
from lipwire.codec.picture import resize
from lipwire.codec.residual.av1 import Av1Decoder
from lipwire.protocol.stream import read_stream
from lipwire.sender.profile import Profile
from lipwire.sender.signer_encoder import signer_encoder
from support import LIPWIRE, ROOT, coded, decode, drifting, write_clip
from vectors_check import SIGNER

DECODE = """(async () => {
  const { FeedReader, chunkOf, newDecoder, planesOf } = await import("./signer.js");
  const reader = new FeedReader(), lumas = [];
  const pictures = MESSAGES.flatMap((message) => reader.read(new Uint8Array(message)));
  const decoder = newDecoder((frame) => lumas.push(planesOf(frame).finally(() => frame.close())), console.error);
  pictures.forEach((picture, number) => decoder.decode(chunkOf(picture, number)));
  await decoder.flush();
  const sampled = (await Promise.all(lumas)).map(({ y }) => [...y.filter((_, at) => at % 97 == 0)]);
  return sampled.map((y, number) => [pictures[number].time, y]);
})()"""
# A programme whose clock the test can stop.
EMBED = """(() => {
  document.querySelector("lipwire-signer").remove();
  const video = Object.assign(document.createElement("video"), { id: "programme", width: 640, height: 360 });
  window.clock = { start: performance.now() - 5e5 };
  const get = () => ((clock.paused ?? performance.now()) - clock.start) / 1000;
  Object.defineProperty(video, "currentTime", { get });
  window.signer = document.createElement("lipwire-signer");
  signer.setAttribute("src", ADDRESS);
  signer.setAttribute("for", "programme");
  document.body.append(video, signer);
  const since = performance.now();
  return new Promise((resolve) => setInterval(() => signer.currentTime && resolve(performance.now() - since), 20));
})()"""
LAG = "signer.currentTime && signer.currentTime - programme.currentTime"


def test_the_module_is_small():
    assert (ROOT / "apps/web/static/signer.js").stat().st_size < 40_000


def decoded_by_python(header, packets, monkeypatch):
    """The luma of each coded picture, sampled as the page samples it."""
    lumas, real = [], Av1Decoder.decode
    with monkeypatch.context() as patch:
        patch.setattr(Av1Decoder, "decode", lambda *all_: lumas.append(real(*all_)) or lumas[-1])
        decode(header, packets)
    return [picture.y.ravel()[::97] for picture in lumas]


def streams(car):
    """Of both versions: the encoders' own, and the conformance vector."""
    for profile in Profile("signer", frequent_keys=True), Profile("signer", looks_ahead=True):
        encoder = signer_encoder(car.size, Fraction(30000, 1001), None, profile)
        yield encoder.header, coded(encoder, car.part(0, 70).pictures()), None
    header, packets = read_stream(io.BytesIO(SIGNER.with_suffix(".lw").read_bytes()))
    yield header, list(packets), [each["frame"] for each in json.loads(SIGNER.with_suffix(".json").read_text())]


def freshest_lag(page):
    """A busy browser draws late, which can only lower it."""
    return max(time.sleep(0.05) or page.until(LAG) for _ in range(30))


@pytest.mark.alone
@pytest.mark.parametrize("name", ["chromium", "firefox"])
def test_the_module_in_a_browser(car, network, browser_in, background, tmp_path, monkeypatch, name):
    cases = [(*stream, decoded_by_python(*stream[:2], monkeypatch)) for stream in streams(car)]
    clip = write_clip(tmp_path / "a.mkv", (resize(picture, (128, 104)) for picture in car.pictures()))
    address = (
        background(*network.inside(0), *LIPWIRE, "feed", clip, "--loop", "--start", 1000).stdout.readline().strip()
    )
    (page := browser_in(name, 0)()).goto(address.replace("ws", "http", 1))
    for header, packets, numbers, expected in cases:
        messages = json.dumps([list(wrap(packet, header, 7)) for packet in packets])
        times, lumas = zip(*page.evaluate(DECODE.replace("MESSAGES", messages)))
        assert len(lumas) == len(expected) > 35
        # Firefox gives only RGB, which rounds.
        assert np.abs(np.concatenate(lumas) - np.concatenate(expected)).mean() <= (name == "firefox")
        frames = (np.array(times) - 7) * 30000 / 1001
        assert frames == pytest.approx(numbers or np.rint(frames), abs=0.05) and frames[-1] > 67

    page.until("document.querySelector('lipwire-signer').currentTime > 1002")
    page.screenshot(tmp_path / "signer.png")
    assert page.evaluate(EMBED.replace("ADDRESS", json.dumps(address))) < 3000
    lag = freshest_lag(page)
    page.evaluate("clock.paused = performance.now()")
    time.sleep(2)
    assert page.until(LAG) == pytest.approx(lag, abs=0.15)
    page.evaluate("(clock.start += performance.now() - clock.paused, clock.paused = null)")
    time.sleep(1)
    assert freshest_lag(page) == pytest.approx(lag, abs=0.15)

    box = "signer.shadowRoot.getElementById('box')"
    before = page.evaluate(f"[{box}.offsetLeft + {box}.offsetWidth, {box}.offsetWidth]")
    for key in ("ArrowLeft", "+"):
        page.evaluate(f"{box}.dispatchEvent(new KeyboardEvent('keydown', {{ key: '{key}' }}))")
    after = page.evaluate(f"[{box}.offsetLeft + {box}.offsetWidth, {box}.offsetWidth]")
    assert after == pytest.approx([before[0] - 20, 1.1 * before[1]], abs=2)
    page.evaluate("signer.shadowRoot.getElementById('hide').click()")
    page.until(f"{box}.hidden && signer.currentTime === null")


def test_the_module_fades_with_the_feed_and_names_what_it_cannot_play(network, browser_in, background, tmp_path):
    relay = background(*network.inside(0), *LIPWIRE, "relay").stdout.readline().strip()
    clip = write_clip(tmp_path / "a.mkv", map(drifting, range(25)))
    feed = background(*network.inside(0), *LIPWIRE, "feed", clip, "--loop", "--to", relay)
    (page := browser_in("chromium", 0)()).goto(feed.stdout.readline().strip().replace("ws", "http", 1))
    shadow = "document.querySelector('lipwire-signer').shadowRoot"
    page.until(f"getComputedStyle({shadow}.querySelector('canvas')).opacity == 1")
    feed.kill()
    page.until(f"getComputedStyle({shadow}.querySelector('canvas')).opacity == 0")
    header = list(b"LWST\1\x15" + bytes([18, 64, 64, 25, 1]) + bytes(16))
    read = f"import('./signer.js').then((m) => new m.FeedReader().read(new Uint8Array({[len(header), *header]})))"
    assert "uses an avatar" in page.evaluate(f"{read}.catch((error) => error.message)")
    page.evaluate("(delete window.VideoDecoder, document.body.append(document.querySelector('lipwire-signer')))")
    page.until(f"{shadow}.textContent.includes('cannot decode AV1')")
