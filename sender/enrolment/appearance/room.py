"""The room: a plate of everything seen behind the person, and how the camera moved over it."""

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from ....codec.model.derived import fill_in
from ....codec.model.layer import Layer
from ....codec.model.warp import Warp
from ....codec.picture import Planes, Size, per_plane, signed
from ...tracking.fit import Prior, Scene
from ...tracking.samples import pyramid
from ...tracking.tracker import PRIOR_COST, clear_of, room_fitter, small_size
from ..shots import Shot
from .mesh import canvas_of, margin_of, snap, triangulate
from .shape_modes import camera_shapes
from .texture_modes import Modes, Residuals, parameter_spread

GRID = 5
PLATE_SHOTS = 100
# The room is still unless letting the camera move explains this fraction of its misfit, and this much.
MOTION_GAIN, MOTION_FLOOR = 0.4, 1.0


def bare_room(size: Size, grid: int = GRID) -> Layer:
    """A mesh far larger than the canvas, so that no camera move uncovers the frame."""
    axes = (np.linspace(-0.5 * side, 1.5 * side, grid) for side in size)
    rest = snap(np.stack(np.meshgrid(*axes), 2).reshape(-1, 2))
    width, height = canvas_of(size)
    blank = per_plane(np.zeros((height, width), np.float32))
    return Layer(rest + margin_of(size), rest, triangulate(rest), camera_shapes(rest, size), blank, None)


def _view(layer: Layer, shot: Shot, parameters: np.ndarray) -> tuple[Planes, Planes]:
    """A shot on the canvas, and how surely each pixel of it is room."""
    warp = Warp(layer.vertices(parameters), layer.reference, layer.triangles, layer.canvas)
    away = cv2.distanceTransform((shot.matte < 128).astype(np.uint8), cv2.DIST_L2, 3)
    sureness = np.square(
        np.square((away / (0.02 * min(shot.picture.size))).clip(0, 1) * (1 - shot.matte / np.float32(255)))
    )
    return warp.planes(signed(shot.picture), outside=None), per_plane(warp.image(sureness, smooth=True))


def _plate(layer: Layer, shots: list[Shot], fits: np.ndarray) -> tuple[Layer, np.ndarray]:
    totals, weights = ([np.zeros_like(plane) for plane in layer.mean] for _ in range(2))
    for shot, parameters in zip(shots, fits):
        for total, weight, plane, sureness in zip(totals, weights, *_view(layer, shot, parameters)):
            total += plane * sureness
            weight += sureness
    mean = tuple(fill_in(total, weight, 0.02) for total, weight in zip(totals, weights))
    return replace(layer, mean=mean), cv2.erode((weights[0] > 0.5).astype(np.float32), np.ones((5, 5)))


def _fit_all(layer: Layer, known: np.ndarray, shots: list[Shot], tick: Callable[[], None]) -> tuple[np.ndarray, float]:
    fitter, size = room_fitter(layer, known), shots[0].picture.size
    spread = parameter_spread(len(layer.shape_modes), [])
    prior = Prior(np.diag(20 * PRIOR_COST / spread**2).astype(np.float32), np.zeros(len(spread), np.float32))
    fits, misfits = [prior.pull], []
    for shot in shots:
        coverage = cv2.resize(shot.matte, small_size(size), interpolation=cv2.INTER_AREA) / 255
        scene = Scene(pyramid(signed(shot.picture)), visible=clear_of(coverage))
        parameters = min((fits[0], fits[-1]), key=lambda start: fitter.misfit(scene, start, 3))
        for level, steps in ((3, 3), (3, 2), (1, 3), (0, 2)) if len(layer.shape_modes) else ((1, 2),):
            parameters = fitter.fit(scene, parameters, prior, level, steps)
        fits.append(parameters)
        misfits.append(fitter.misfit(scene, parameters, 1))
        tick()
    return np.array(fits[1:]), float(np.mean(misfits))


def learn_room(
    shots: list[Shot], typical: Shot, mode_count: int, tick: Callable[[], None]
) -> tuple[Layer, list[Modes], np.ndarray]:
    """The layer without its modes, the modes, and each shot's parameters. Ticks about twice a shot."""
    layer = bare_room(typical.picture.size)
    layer, known = _plate(layer, [typical], np.zeros((1, layer.parameter_count)))
    stride = -(-len(shots) // PLATE_SHOTS)
    some, still = shots[::stride], replace(layer, shape_modes=layer.shape_modes[:0])
    moving_fits, moving_misfit = _fit_all(layer, known, some, tick)
    fits, still_misfit = _fit_all(still, known, some, lambda: None)
    if still_misfit - moving_misfit > max(MOTION_GAIN * still_misfit, MOTION_FLOOR):
        fits = moving_fits
    else:
        layer = still
    layer, known = _plate(layer, some, fits)
    fits, _ = _fit_all(layer, known, shots, tick)
    some_fits = fits[::stride]
    layer, known = _plate(layer, some, some_fits)
    residuals = Residuals(len(some), layer.canvas)
    for index, (shot, parameters) in enumerate(zip(some, some_fits)):
        planes, sureness = _view(layer, shot, parameters)
        residuals.put(
            index,
            tuple(fill_in((p - t) * s, s, 0.5) for p, t, s in zip(planes, layer.texture(parameters), sureness)),
        )
    modes = residuals.principal_modes(np.ones_like(known), mode_count)
    return layer, [modes] if modes else [], fits
