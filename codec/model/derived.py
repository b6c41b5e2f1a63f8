"""The parts of an avatar that both ends compute from a few bytes, so that they need not be sent."""

from dataclasses import replace

import cv2
import numpy as np
import scipy

from ..picture import Planes, Size, per_plane
from .layer import Layer
from .warp import UNCOVERED, Warp, areas

# Smooth random motion as (reach, size) in face widths: of the whole person, and of the face besides.
BODY_MOTIONS = ((1.2, 0.05), (0.45, 0.02), (0.18, 0.008))
FACE_MOTIONS = ((0.2, 0.008), (0.07, 0.005))
# How far a head and a body move in proportion to 1, x, y and depth.
HEAD_AFFINE, BODY_AFFINE = (0.1, 0.08, 0.08, 0.3), (0.15, 0.05, 0.05, 0)
DETAIL_SIGMA = 0.025  # face widths. Coarser texture than this belongs to the day's light, not to the person.


def triangles_of(points: np.ndarray, face_count: int) -> np.ndarray:
    """Delaunay's, with the face last so that it covers the neck. A tiny offset for each point breaks ties."""
    offsets = np.sin(np.square(np.arange(points.size, dtype=np.float64))).reshape(-1, 2) / 64
    triangles = np.sort(scipy.spatial.Delaunay(points + offsets).simplices.astype(np.int32))
    triangles = triangles[np.lexsort(triangles.T[::-1])]
    signed_areas = areas(points, triangles)
    triangles[signed_areas < 0] = triangles[signed_areas < 0, ::-1]
    triangles = triangles[np.abs(signed_areas) > 0.5]
    return triangles[np.argsort((triangles < face_count).all(1), kind="stable")]


def smooth_covariance(places: np.ndarray, motions: tuple[tuple[float, float], ...]) -> np.ndarray:
    distances = np.square(places[:, None] - places).sum(2)
    return np.sum([size**2 * np.exp(-distances / (2 * reach**2)) for reach, size in motions], 0)


def generic_modes(points: np.ndarray, face_count: int, face_width: float, count: int) -> np.ndarray:
    """What any head and shoulders can do, as 2 x `count` shape modes. `points` are x, y, depth and headness."""
    places = (points[:, :2] - points[:face_count, :2].mean(0)) / face_width
    solid, headness = np.column_stack([np.ones(len(places)), places, points[:, 2] / face_width]), points[:, 3:]
    head, body = solid * HEAD_AFFINE * headness, solid * BODY_AFFINE
    covariance = head @ head.T + body @ body.T + smooth_covariance(np.hstack([places, headness / 2]), BODY_MOTIONS)
    covariance[:face_count, :face_count] += smooth_covariance(places[:face_count], FACE_MOTIONS)
    values, vectors = np.linalg.eigh(covariance)
    modes = (vectors * np.sqrt(values.clip(0))).T[::-1][:count] * face_width
    # An eigenvector's sign is arbitrary, and both ends must choose the same.
    modes *= np.where(modes @ np.sin(np.square(np.arange(len(places)) + 1.0)) < 0, -1, 1)[:, None]
    return np.kron(modes, np.eye(2)).astype(np.float32)


def fill_in(total: np.ndarray, weight: np.ndarray, enough: float) -> np.ndarray:
    """The weighted mean, giving way to the surroundings where the weight is short of `enough`."""
    if min(total.shape) <= 2:
        return np.full_like(total, total.sum() / (weight.sum() + 1e-9))
    coarse = fill_in(cv2.pyrDown(total), cv2.pyrDown(weight), enough / 2)
    missing = np.maximum(enough - weight, 0)
    return (total + missing * cv2.pyrUp(coarse, dstsize=total.shape[::-1])) / (weight + missing)


def face_detail(layer: Layer, outline_count: int) -> np.ndarray:
    """The fine luma of the mean texture, inside the outline that the first vertices make."""
    outline = layer.reference[:outline_count]
    sigma = float(np.clip(DETAIL_SIGMA * np.ptp(outline[:, 0]), 0.5, 12))
    inside = cv2.fillConvexPoly(np.zeros(layer.canvas[::-1], np.uint8), cv2.convexHull(outline.astype(np.int32)), 1)
    mask = (cv2.distanceTransform(inside, cv2.DIST_L1, 3) / (2 * sigma)).clip(0, 1)
    return mask * (layer.mean[0] - cv2.GaussianBlur(layer.mean[0], (0, 0), sigma))


def continued(picture: Planes, clear: np.ndarray) -> Planes:
    """The picture stays as it is where it is `clear`, and the rest is filled in from there."""
    return tuple(fill_in(plane * weight, weight, 0.5) for plane, weight in zip(picture, per_plane(clear)))


def split_picture(
    picture: Planes, room: Layer, person: Layer, vertices: np.ndarray, margin: int = 0
) -> tuple[Layer, Layer]:
    """Gives both layers their mean textures from one frame, in which the person's mesh lay at `vertices`.

    A coarse picture smears the person past their outline. The room leaves out what lies within `margin` pixels of it,
    which would otherwise stay behind as a ghost when they move.
    """
    size: Size = picture[0].shape[1], picture[0].shape[0]
    assert person.opacity is not None
    opacity = Warp(person.reference, vertices, person.triangles, size, person.canvas).image(person.opacity, smooth=True)
    clear = np.square(1 - 2 * opacity.clip(0, 0.5))
    behind = continued(picture, clear)
    front = tuple(plane - (1 - solid) * back for plane, solid, back in zip(picture, per_plane(opacity), behind))
    warp = Warp(vertices, person.reference, person.triangles, person.canvas)
    covered = per_plane((warp.map_x != UNCOVERED).astype(np.float32))
    mean = tuple(plane * inside for plane, inside in zip(warp.planes(front, None), covered))
    if margin:
        away = cv2.distanceTransform((opacity < 0.5).astype(np.uint8), cv2.DIST_L2, 3)
        behind = continued(picture, clear * np.square(np.square(away.clip(0, margin) / margin)))
    plate = Warp(room.rest, room.reference, room.triangles, room.canvas).planes(behind, None)
    return replace(room, mean=plate), replace(person, mean=mean)
