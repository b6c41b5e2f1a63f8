"""Hands and face against tuned AV1 at the same rate. `lipwire bench --mode signer` gives these among much else.

python benchmarks/signer.py CLIP...
"""

import sys
from pathlib import Path

from lipwire.apps.bench import ours, signing
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.metrics import Scorer
from lipwire.apps.media.reader import Recording
from lipwire.apps.offline.rate_meter import RateMeter

CAP = 30_000

if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        clip = Recording(path)
        subject = ours.Subject(clip, Detections.of_clip(clip, with_hands=True), None, "signer")
        header, spool = ours.encode(subject, CAP)
        meter, scorer = RateMeter(header), Scorer(clip.size, subject.detections, landmarks=False, vmaf=False)
        with spool:
            for packet in spool:
                meter.add(packet)
            for pair in zip(clip.pictures(), ours.decoded(subject, header, spool)):
                scorer.add(*pair)
        scores, (peer,) = scorer.scores(), signing.peer_scores(clip, subject.detections, [meter.bitrate])
        cells = (f"{name} {scores[name]:.2f} ({peer[name] or float('nan'):.2f})" for name in signing.MEASURES)
        rates = f"{meter.bitrate / 1000:.1f} kbit/s, peak {meter.peak_bitrate / 1000:.1f}"
        print(path.stem, rates, *cells, f"hands found {scores['hands_found']:.0f}%", sep="; ", flush=True)
