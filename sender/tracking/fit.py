"""Fits a layer's shape and texture weights to a picture together, by Gauss-Newton from coarse to fine.

Every cost is in summed squared pixel error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...codec.model.layer import Layer
from ...codec.picture import Planes, Size
from . import fit_kernels as kernels
from .samples import GAINS, MODE_UNITS, Pyramid, Samples, gram_of, pyramid, sample_layer

# Errors well above this many grey levels are something the model cannot mean, and pull less.
OUTLIER_LEVEL = 12.0
USUAL_MISFIT = 3.0
# The cost, in one step, of moving a vertex by a pixel of the level: gradients only reach so far.
DAMPING = 30.0
MAX_OVERSHOOT, MAX_RETREAT = 1.0, 0.7  # of an accelerated step, as fractions of the way from the last one's end
VISIBILITY_SCALE = 8


@dataclass(frozen=True)
class Scene:
    """What a layer is fitted to."""

    picture: Pyramid
    behind: Pyramid | None = None
    visible: np.ndarray | None = None  # 0 to 1 over the frame, at 1 / VISIBILITY_SCALE of its size

    @property
    def size(self) -> Size:
        return self.picture[0][0].shape[1], self.picture[0][0].shape[0]


@dataclass(frozen=True)
class Prior:
    """The cost p' * stiffness * p - 2 * pull' * p of parameters p."""

    stiffness: np.ndarray
    pull: np.ndarray


@dataclass(frozen=True)
class _Errors:
    error: np.ndarray
    slopes: np.ndarray
    weight: np.ndarray

    @property
    def total(self) -> float:
        return float(self.weight @ np.square(self.error))

    @property
    def mean_square(self) -> float:
        return float(self.total / (self.weight.sum() + 1e-6))


class _Step(NamedTuple):
    whitened: np.ndarray  # its squared length is the error that it promises to save
    end: np.ndarray


def _accelerated(step: _Step, last: _Step | None) -> np.ndarray:
    """Anderson's acceleration. The Hessian is damped and may be old, so plain steps fall short in the same way."""
    if last is None:
        return step.end
    change = step.whitened - last.whitened
    retreat = min(max(float(step.whitened @ change / (change @ change + 1e-9)), -MAX_OVERSHOOT), MAX_RETREAT)
    return step.end - retreat * (step.end - last.end)


class Fitter:
    def __init__(
        self, layer: Layer, emphasis: np.ndarray, counts: dict[int, int], earlier: "Fitter | None" = None
    ) -> None:
        """`earlier` is a fitter of the same layer before it grew, whose sample points are kept."""
        self.layer, self.emphasis = layer, emphasis
        sampled = sample_layer(layer, emphasis, counts, list(earlier._levels.values()) if earlier else None)
        self._levels: dict[int, Samples] = {samples.level: samples for samples in sampled}
        self._corners = {level: layer.triangles[s.triangle] for level, s in self._levels.items()}
        self._shape_count = len(layer.shape_modes)
        self._travel = layer.shape_modes @ layer.shape_modes.T
        self._factors: dict[int, tuple[np.ndarray, np.float32]] = {}
        self._mode_columns = kernels.in_whole_tiles(layer.shape_modes.T)

    def fit(
        self,
        scene: Scene,
        start: np.ndarray,
        prior: Prior,
        level: int,
        steps: int,
        reuse: bool = False,
        least_gain: float = 0.0,
    ) -> np.ndarray:
        """Improve on `start` at one level. The steps share one Hessian: with `reuse`, the last frame's.

        It stops after a step that promises less than `least_gain` of the error.
        """
        parameters, slopes, last = start.astype(np.float32), None, None
        for _ in range(steps):
            errors = self._errors(scene, parameters, level, slopes)
            if slopes is None and not (reuse and level in self._factors):
                self._factor(errors, prior, level)
            if level not in self._factors:
                break
            slopes, (factor, noise_scale) = errors.slopes, self._factors[level]
            downhill = noise_scale * (prior.pull - prior.stiffness @ parameters) - self._gradient(errors, level)
            whitened = blas.strsv(factor, downhill, trans=1)  # two of these are far quicker than spotrs
            step = _Step(whitened, parameters + blas.strsv(factor, whitened))
            parameters, last = _accelerated(step, last), step
            if whitened @ whitened < least_gain * errors.total:
                break
        return parameters if np.isfinite(parameters).all() else start

    def _factor(self, errors: _Errors, prior: Prior, level: int) -> None:
        # The worse the model explains a picture, the less its pixels can be believed.
        noise_scale = np.float32(1 + errors.mean_square / USUAL_MISFIT)
        hessian = self._hessian(errors, level)
        hessian += noise_scale * prior.stiffness
        hessian[: self._shape_count, : self._shape_count] += noise_scale * DAMPING / 4**level * self._travel
        factor, failed = lapack.spotrf(hessian.T, clean=False, overwrite_a=True)
        self._factors[level] = factor, noise_scale
        if failed:
            del self._factors[level]

    def misfit(self, scene: Scene, parameters: np.ndarray, level: int) -> float:
        """The weighted mean squared error."""
        return self._errors(scene, parameters, level).mean_square

    def metric(self, size: Size, behind: Planes | None) -> np.ndarray:
        """The error that a change of parameters causes around the mean picture, as a quadratic form."""
        return self._hessian(self._errors_at_rest(size, behind), 0).astype(np.float64)

    def weighted_metric(self, size: Size, behind: Planes | None, importance: Callable[..., np.ndarray]) -> np.ndarray:
        """The same, where `importance` weighs an error at each x and y of the canvas."""
        errors, samples, count = self._errors_at_rest(size, behind), self._levels[0], self._shape_count
        weight = errors.weight * importance(*samples.points.T)
        metric = self._hessian(replace(errors, weight=weight), 0)
        metric[count:, count:] = gram_of(samples, weight)
        return metric.astype(np.float64)

    def vertex_metric(self, size: Size, behind: Planes | None) -> np.ndarray:
        """The same for free vertices."""
        errors, identity = self._errors_at_rest(size, behind), np.eye(self.layer.rest.size, dtype=np.float32)
        triangle = self._levels[0].triangle
        padded, triangles = kernels.in_whole_tiles(identity), self.layer.triangles
        return kernels.curvature_times(errors.slopes, triangle, errors.weight, triangles, padded)[:, : len(identity)]

    def _errors_at_rest(self, size: Size, behind: Planes | None) -> _Errors:
        zero = np.zeros(self.layer.parameter_count, np.float32)
        scene = Scene(pyramid(self.layer.draw(zero, size, behind)), pyramid(behind) if behind else None)
        return self._errors(scene, zero, 0)

    def _errors(self, scene: Scene, parameters: np.ndarray, level: int, slopes: np.ndarray | None = None) -> _Errors:
        """Slopes are the model's, not the picture's, or the mesh would flee what it cannot explain."""
        samples, layer = self._levels[level], self.layer
        vertices, texture = layer.vertices(parameters), parameters[self._shape_count :]
        points, inside = kernels.place(vertices, self._corners[level], samples.barycentric, *scene.size)
        orders = 3 if slopes is None else 1
        model = samples.mean[:orders].copy()
        kernels.add_texture(model, samples.tiles, texture[samples.tile_weights] / MODE_UNITS)
        if scene.behind is not None:
            behind = kernels.read(scene.behind, samples.open_spans, samples.depths, points.take(samples.open, 0))
            kernels.add_behind(model, samples.open, samples.clear, behind)
        error = kernels.read(scene.picture, samples.spans, samples.depths, points) @ GAINS - model[0]
        stretch = kernels.stretches(layer.reference, vertices, layer.triangles)
        weight = kernels.weigh(error, samples.weight, inside, stretch[:, 4].take(samples.triangle), OUTLIER_LEVEL)
        if scene.visible is not None:
            cells = (points / VISIBILITY_SCALE).astype(np.intp)
            weight *= scene.visible[cells[:, 1], cells[:, 0]]
        if slopes is None:
            slopes = kernels.vertex_slopes(model[1:], stretch, samples.triangle, samples.barycentric)
        return _Errors(error, slopes, weight)

    def _gradient(self, errors: _Errors, level: int) -> np.ndarray:
        pull = errors.weight * errors.error
        on_vertices = kernels.vertex_gradient(errors.slopes, self._corners[level], pull, len(self.layer.rest))
        tiles, places = self._levels[level].tiles, self._levels[level].tile_weights
        on_texture = np.empty(len(places), np.float32)
        on_texture[places] = kernels.texture_gradient(tiles, pull, len(places)) / MODE_UNITS
        return np.concatenate([self.layer.shape_modes @ on_vertices, -on_texture])

    def _hessian(self, errors: _Errors, level: int) -> np.ndarray:
        """The texture block ignores this frame's lower weights, which only makes steps more careful."""
        samples, layer, count = self._levels[level], self.layer, self._shape_count
        hessian = np.empty((layer.parameter_count,) * 2, np.float32)
        curvature = kernels.curvature_times(
            errors.slopes, samples.triangle, errors.weight, layer.triangles, self._mode_columns
        )
        hessian[:count, :count] = layer.shape_modes @ curvature[:, :count]
        for block in samples.blocks:
            coupling = kernels.coupling(
                errors.slopes, errors.weight, block.touched, block.corners, block.modes, len(block.coordinates) // 2
            )
            moved = self._mode_columns[block.coordinates, :count]
            hessian[count + block.weights, :count] = -(coupling[:, : len(block.weights)].T @ moved)
        hessian[:count, count:] = hessian[count:, :count].T
        hessian[count:, count:] = samples.gram
        return hessian
