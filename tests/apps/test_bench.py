import json

import cv2
import numpy as np
import pytest
from lipwire.apps.bench import curves, metrics, peers, sweeps
from lipwire.apps.bench.call_scores import caches_after
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.networks import ALEXNET, Weights
from lipwire.apps.bench.periods import periods_of
from lipwire.apps.bench.simulated_call import CallSettings
from lipwire.apps.bench.stopwatch import Stopwatch
from lipwire.apps.bench.tuned_peer import TunedPeer
from lipwire.apps.media.reader import Recording
from lipwire.apps.system.link import NAMED_LINKS, Conditions, Link
from lipwire.protocol.stream import read_header
from lipwire.sender.speech.espeak import speak
from safetensors.numpy import save
from support import excerpt, random_tensors, run, write_clip

MARKUP = "<img src=x onerror=alert(1)>$style.mkv"


def scores(references, pictures):
    scorer = metrics.Scorer(references[0].size, Detections.of(references))
    for pair in zip(references, pictures):
        scorer.add(*pair)
    return scorer.scores()


def test_metrics_on_known_cases(car):
    clip = list(car.part(0, 50).pictures())
    same, late = scores(clip, clip), scores(clip[3:], clip[:-3])
    assert same["vmaf"] > 97 and same["ssim"] == pytest.approx(1) and same["flicker"] == same["lip_error"] == 0
    assert (same["picture_lag"], late["picture_lag"], late["lip_lag"]) == (0, 3, 3) and late["vmaf"] < 70
    flashing = scores([clip[0]] * 10, [clip[0]._replace(y=cv2.add(clip[0].y, 4 * (-1) ** n)) for n in range(10)])
    assert flashing["psnr"] == pytest.approx(20 * np.log10(255 / 4), abs=0.05)
    assert flashing["mouth_psnr"] == pytest.approx(flashing["psnr"], abs=0.05)
    assert flashing["flicker"] == pytest.approx(8, abs=0.05)


def test_sound_that_is_late_is_measured_as_late():
    speech = speak("The quick brown fox jumps over the lazy dog.", "en-us")[0]
    assert metrics.sound_scores(speech, speech) == pytest.approx({"stoi": 1, "sound_lag": 0})
    assert metrics.sound_scores(speech, np.pad(speech, (1920, 0)))["sound_lag"] == pytest.approx(0.12)


def test_savings_on_a_curve_at_half_the_rate_and_no_extrapolation():
    peer = [{"bitrate": rate, "vmaf": vmaf} for rate, vmaf in ((10, 40), (20, 60), (40, 75), (80, 85))]
    ours = [point | {"bitrate": point["bitrate"] / 2} for point in peer]
    assert curves.envelope([*peer, {"bitrate": 30, "vmaf": 61}, {"bitrate": 50, "vmaf": 20}]) == peer
    assert curves.saving(ours[1], peer) == pytest.approx(2) and curves.bd_rate(ours, peer) == pytest.approx(-50)
    assert curves.payback_seconds(ours[1], peer, avatar_bytes=100) == pytest.approx(80)
    above = [point | {"vmaf": point["vmaf"] + 50} for point in peer]
    assert curves.saving(above[0], peer) is None and curves.bd_rate(above, peer) is None


def test_the_link_loses_what_it_is_told_to_in_bursts_and_repeats_with_its_seed():
    def losses(seed):
        link = Link(Conditions(loss=0.1, burst=3), seed)
        return np.array([link.arrival(0, 100) is None for _ in range(20_000)])

    lost = losses(1)
    assert lost.mean() == pytest.approx(0.1, abs=0.015) and np.array_equal(lost, losses(1))
    assert lost.sum() / (np.diff(lost.astype(int)) == 1).sum() == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("name", peers.PEERS)
def test_each_peer_gives_a_packet_before_it_is_given_the_next_frame(car, name):
    taken = []
    pictures = (taken.append(picture) or picture for picture in car.part(0, 8).pictures())
    packets = [(len(taken), p) for p in peers.encode(name, pictures, car.size, car.frame_rate, 30, Stopwatch())]
    assert [count for count, _ in packets] == list(range(1, 9))
    assert len(list(peers.decode(name, (p for _, p in packets), car.size, Stopwatch()))) == 8


def test_a_quick_sweep_is_as_fair_to_the_peer_as_a_full_one(car):
    clip, detections = car.part(0, 30), Detections([None] * 30)

    def peer_rate(near):
        return curves.rate_at(curves.envelope(sweeps.sweep(clip, detections, peers.MAIN_PEER, 64_000, near)), 75)

    assert peer_rate([]) > peer_rate([{"bitrate": 1, "vmaf": 75}]) == peer_rate(None)


def test_the_report_in_a_browser(capsys, car, tmp_path, chromium):
    clip, broken, folder = excerpt(car, tmp_path / MARKUP, 60), tmp_path / "broken.mp4", tmp_path / "out"
    broken.write_bytes(b"not a video")
    status, output, errors = run(
        capsys, "bench", clip, broken, "--quick", "--study", "modes", "--min-vmaf", 99, "-o", folder
    )
    assert status == 1 and MARKUP in output and "No enrolment was given" in errors and "Below the target" in errors
    measured, failed = json.loads((folder / "report.json").read_text())["clips"]
    assert "cannot read" in failed["error"] and measured["points"][0]["vmaf"] < measured["points"][1]["vmaf"]
    with chromium() as launch:
        page, faults = launch().new_page(), []
        page.on("pageerror", faults.append)
        page.goto((folder / "report.html").as_uri())
        assert page.locator("h2").all_inner_texts() == [MARKUP, "broken.mp4"] and page.locator("img").count() == 0
        assert measured["points"][0].get("stoi") is None and page.locator("svg[viewBox]").count() == 2
        page.wait_for_function("document.querySelector('video').videoWidth > 0")
        page.click("text=equivalence test")
        page.wait_for_function("clips[0].source.complete")
        for _ in range(9):
            page.click("#next")
        with page.expect_download() as download:
            page.click("#save")
        answers = json.loads(download.value.path().read_text())
    assert not faults and len(answers) == 9 and {a["kind"] for a in answers} == {"blur", "temporal blur", "time warp"}


def test_face_vmaf_and_landmark_error_see_the_face_and_neg_ignores_sharpening(car):
    clip = list(car.part(0, 15).pictures())

    def changed(change, box):
        for picture in clip:
            luma = picture.y.copy()
            luma[box] = change(luma)[box]
            yield picture._replace(y=luma)

    def blur(luma):
        return cv2.GaussianBlur(luma, (0, 0), 2)

    face, corner = (scores(clip, changed(blur, box)) for box in (np.s_[30:100, 55:115], np.s_[:, 152:]))
    assert face["face_vmaf"] < face["vmaf"] - 20 and corner["vmaf"] < 95
    assert corner["face_vmaf"] == pytest.approx(scores(clip, clip)["face_vmaf"], abs=0.1)
    assert face["landmark_error"] > 2 * corner["landmark_error"]
    sharp = scores(clip, changed(lambda luma: cv2.addWeighted(luma, 1.3, blur(luma), -0.3, 0), np.s_[:]))
    assert sharp["vmaf"] > sharp["vmaf_neg"] + 5


def test_the_call_report_in_a_browser(capsys, car, tmp_path, chromium):
    (folder := tmp_path / "clips").mkdir()
    excerpt(car, folder / MARKUP, 90)
    options = "--link", "clean", "--link", "loss-30", "--rates", "32k", "--case", "first"
    status, output, errors = run(capsys, "bench", "--call", folder, *options, "-o", tmp_path)
    clean, lossy = json.loads((tmp_path / "report.json").read_text())["clips"][0]["calls"]
    assert status == 0 and "first call" in output and clean["peer"]["bitrate"] == clean["picture_bitrate"]
    assert "give it to --vgg" in errors and clean["face_dists"] is None
    assert sum(clean["bitrates"].values()) == pytest.approx(clean["bitrate"], rel=0.1)
    # In three seconds, the peer's free first frame counts for much.
    assert clean["face_vmaf"] + 20 > clean["peer"]["face_vmaf"] > 50 and clean["peak_bitrate"] <= 32_000
    assert lossy["longest_untracked"] > clean["longest_untracked"]
    assert cv2.imread(str(tmp_path / clean["sheets"][0])).shape[1] == 3 * car.size[0]
    with chromium() as launch:
        page = launch().new_page()
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator("svg[viewBox]").count() == 2 and page.locator("img[src=x]").count() == 0
        page.wait_for_function("document.querySelector('video').videoWidth > 0")


def test_the_tuned_peer_needs_its_own_rate_for_its_own_score(car, tmp_path):
    (path := tmp_path / "alexnet").write_bytes(save(random_tensors(ALEXNET)))
    clip = car.part(0, 30)
    peer = TunedPeer(clip, Detections.of_clip(clip), (Weights.of(ALEXNET, path),))
    low, high = (peer.score("face_lpips", rate) for rate in (8000, 40_000))
    assert low > high > 0 and peer.bitrate("face_lpips", high, 8000) == pytest.approx(40_000, rel=0.1)
    assert peer.runs.bitrate(peer.nearest("face_lpips", 40_000)) == pytest.approx(40_000, rel=0.1)


def test_a_call_is_scored_by_the_minute_and_a_short_end_joins_the_last():
    periods = {period.name: (period.start, period.end) for period in periods_of(125, [(100, 200)])}
    assert periods == {
        "whole": (0, 125),
        "minute 1": (0, 60),
        "minute 2": (60, 125),
        "from 10 s": (10, 125),
        "100 to 125 s": (100, 125),
    }


def test_a_second_call_starts_with_what_the_first_left(car, tmp_path):
    pictures = list(car.pictures())
    clip = Recording(write_clip(tmp_path / "car.mkv", pictures + pictures[::-1]))
    caches = caches_after(clip, CallSettings(link=NAMED_LINKS["loss-20"]))
    assert caches.peer_holds and read_header(caches.call(clip, CallSettings()).near.header).avatar
