"""Fits the sender's cheap distortion to DISTS, and says how well it ranks the pictures of a clip that was left out.

python benchmarks/distortion.py CLIP... [--seconds 20]

Each clip is called with real pixels alone and with the model alone, at 16k and at 32k.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import scipy
from lipwire.apps.bench import perceptual
from lipwire.apps.bench.call_scores import every_frame
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.face_square import FaceSquare
from lipwire.apps.bench.networks import ALEXNET, VGG, find_weights
from lipwire.apps.bench.simulated_call import CallSettings, SimulatedCall
from lipwire.apps.media.reader import Recording
from lipwire.codec.picture import crop
from lipwire.sender import distortion

STEP = 29


def samples_of(clip, vgg):
    """Rows of DISTS, then the features."""
    detections, rows = Detections.of_clip(clip), []
    for bitrate, parts in product((16_000, 32_000), ("pixels", "model")):
        call = SimulatedCall(clip, None, CallSettings(bitrate, parts=parts))
        square, shown = FaceSquare(clip.size, detections.face_side), every_frame(call.spans(), float(clip.frame_rate))
        for number, (face, *pair) in enumerate(zip(detections.faces(), clip.pictures(), shown)):
            box = square.follow(detections.landmarks(number))
            if number % STEP == STEP - 1:
                dists = perceptual.distance(vgg, *(perceptual.scaled(crop(each, box)) for each in pair), again=True)
                rows.append([dists, *distortion.features(*(distortion.face_square(each.y, face) for each in pair))])
    return np.array(rows)


def fitted(tables):
    """By relative error, with each clip counting alike."""
    scales = [np.full(len(table), len(table) ** -0.5) for table in tables]
    rows = [table[:, 1:] / table[:, :1] * scale[:, None] for table, scale in zip(tables, scales)]
    return scipy.optimize.nnls(np.vstack(rows), np.concatenate(scales))[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+")
    parser.add_argument("--seconds", type=float, default=20)
    arguments = parser.parse_args()
    vgg = next(each for each in find_weights({VGG: None, ALEXNET: None}) if each.network == VGG)
    clips = [Recording(path) for path in arguments.clips]
    tables = [samples_of(clip.part(0, round(arguments.seconds * clip.frame_rate)), vgg) for clip in clips]
    print("Weights:", fitted(tables).round(3).tolist(), "In use:", distortion.WEIGHTS.tolist())
    for path, table in zip(arguments.clips, tables):
        others = [each for each in tables if each is not table]
        for name, weights in (
            ("in use", distortion.WEIGHTS),
            *([("fitted to the others", fitted(others))] if others else ()),
        ):
            guess = table[:, 1:] @ weights
            rank, ratio = scipy.stats.spearmanr(guess, table[:, 0])[0], np.median(guess / table[:, 0])
            print(f"{path}, weights {name}: rank correlation {rank:.2f}, median ratio {ratio:.2f}, of {len(table)}")


if __name__ == "__main__":
    main()
