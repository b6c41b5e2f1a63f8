"""DISTS (Ding, Ma, Wang and Simoncelli, 2020) and LPIPS (Zhang and others, 2018) of faces. Lower is better."""

from functools import cache, lru_cache

import cv2
import numpy as np

from ...codec.picture import Picture
from .convolution import convolve, convolve_3x3, windows, winograd_kernel
from .networks import VGG, Weights, authors_weights

SIDE = 192
KEPT_SOURCES = 18  # a trial's samples, which are compared again and again; each takes 18 MB
_MEAN, _DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)  # of ImageNet
_STAGES = (2, 2, 3, 3, 3)  # VGG16's convolutions between poolings
_DISTS_CHANNELS, _DISTS_OFFSETS = 1475, (480, 6388)
_ALEXNET_STEPS = ((4, 2), (1, 2), (1, 1), (1, 1), (1, 1))  # stride and padding
_LPIPS_OFFSETS = (4721, 1369, 2145, 3689, 4985)
_STABILISER = 1e-6

Features = list[np.ndarray]


def _l2_pooled(image: np.ndarray) -> np.ndarray:
    """The root of the squares, after a [1, 2, 1] window with zeros outside, at every other place."""
    pooled = np.square(image)
    for _ in range(2):
        even, odd = pooled[::2], pooled[1::2]
        pooled = 2 * even + odd
        pooled[1:] += odd[:-1]
        pooled = pooled.swapaxes(0, 1)
    return np.sqrt(pooled / 16 + 1e-12)


class Dists:
    def __init__(self, weights: Weights) -> None:
        self._first, *rest = weights.layers()
        self._rest = [(winograd_kernel(kernel), bias) for kernel, bias in rest]
        shares = np.array([authors_weights("weights.pt", offset, _DISTS_CHANNELS) for offset in _DISTS_OFFSETS])
        self._texture, self._structure = shares / shares.sum()

    def features(self, rgb: np.ndarray) -> Features:
        """Each stage's means, then its variances, then each stage's values less their means."""
        stages, layers = [rgb / np.float32(255)], iter(self._rest)
        image = convolve((stages[0] - _MEAN) / _DEVIATION, *self._first)
        for stage, count in enumerate(_STAGES):
            image = _l2_pooled(image) if stage else image
            for _ in range(count - (stage == 0)):
                image = convolve_3x3(image, *next(layers))
            stages.append(image)
        means = [stage.mean(0).mean(0) for stage in stages]
        for each, mean in zip(stages, means):
            each -= mean
        return [np.concatenate(means), self._covariances(stages, stages), *stages]

    @staticmethod
    def _covariances(first: Features, second: Features) -> np.ndarray:
        return np.concatenate([np.einsum("rck,rck->rk", a, b).mean(0) / a.shape[1] for a, b in zip(first, second)])

    def distance(self, first: Features, second: Features) -> float:
        texture = (2 * first[0] * second[0] + _STABILISER) / (first[0] ** 2 + second[0] ** 2 + _STABILISER)
        structure = (2 * self._covariances(first[2:], second[2:]) + _STABILISER) / (first[1] + second[1] + _STABILISER)
        return float(self._texture @ (1 - texture) + self._structure @ (1 - structure))


class Lpips:
    def __init__(self, weights: Weights) -> None:
        self._layers = weights.layers()
        sizes = (len(bias) for _, bias in self._layers)
        self._scales = [authors_weights("alex.pth", *place) for place in zip(_LPIPS_OFFSETS, sizes)]

    def features(self, rgb: np.ndarray) -> Features:
        image, features = (rgb / np.float32(255) - _MEAN) / _DEVIATION, []
        for place, (layer, step) in enumerate(zip(self._layers, _ALEXNET_STEPS)):
            image = convolve(windows(image, 3, 2, 0).max((2, 3)) if place in (1, 2) else image, *layer, *step)
            features.append(image / (np.linalg.norm(image, axis=2, keepdims=True) + 1e-10))
        return features

    def distance(self, first: Features, second: Features) -> float:
        return float(sum((np.square(a - b) @ scale).mean() for a, b, scale in zip(first, second, self._scales)))


@cache
def _measure(weights: Weights) -> Dists | Lpips:
    return Dists(weights) if weights.network == VGG else Lpips(weights)


@lru_cache(2 * KEPT_SOURCES)
def _source_features(weights: Weights, rgb: bytes) -> Features:
    return _measure(weights).features(np.frombuffer(rgb, np.uint8).reshape(SIDE, SIDE, 3))


def distance(weights: Weights, source: np.ndarray, coded: np.ndarray, again: bool = False) -> float:
    """Between two results of `scaled`. `again` says that this source will soon be compared with others."""
    measure = _measure(weights)
    known = _source_features(weights, source.tobytes()) if again else measure.features(source)
    return measure.distance(known, measure.features(coded))


def scaled(face: Picture) -> np.ndarray:
    how = cv2.INTER_AREA if face.size[0] > SIDE else cv2.INTER_CUBIC
    return cv2.resize(face.to_rgb(), (SIDE, SIDE), interpolation=how)
