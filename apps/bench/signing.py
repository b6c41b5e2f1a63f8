"""The main peer at its best for a signer: on every frame, at whichever size gives the sharpest hands, or face."""

from ..media.reader import Recording
from .curves import Point, envelope, score_at
from .detections import Detections
from .peers import MAIN_PEER
from .sweeps import PeerRuns, Setting, usable_scales

MEASURES = "hand_psnr", "face_psnr"
CRFS = range(63, 6, -4)  # close together, since a chord would understate the peer


def peer_scores(clip: Recording, detections: Detections, bitrates: list[float]) -> list[Point]:
    """At each of these rates."""
    runs, points = PeerRuns(clip, detections, MAIN_PEER), list[Point]()
    for scale in usable_scales(clip, MAIN_PEER):
        settings = list[Setting]()
        while len(settings) < len(CRFS) and (not settings or runs.bitrate(settings[-1]) < max(bitrates)):
            settings.append(Setting(scale, CRFS[len(settings)]))
        below = [each for each in settings if runs.bitrate(each) < min(bitrates)]
        points += [runs.signing(each) for each in settings[max(0, len(below) - 1) :]]
    return [{name: score_at(envelope(points, name), rate, name) for name in MEASURES} for rate in bitrates]
