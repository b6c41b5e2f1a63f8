"""In-between pictures of two mouth shapes, by optical flow or by landmarks."""

import cv2
import numpy as np

from ....codec.model.derived import fill_in
from ....codec.picture import Picture, per_plane
from ...learning.regression import inverse_multiquadric
from ...learning.shots import Shot
from ...tracking import face_points as points

GRID_STEP = 2
MOUTH_MARGIN = 0.1  # face widths


def _grid(picture: Picture) -> np.ndarray:
    return np.stack(np.meshgrid(*(np.arange(side, dtype=np.float32) for side in picture.size)), 2)


def _pulled(picture: Picture, moves: np.ndarray) -> list[np.ndarray]:
    places = _grid(picture) + moves
    maps = places, places[::2, ::2] / 2, places[::2, ::2] / 2
    return [cv2.remap(p, m, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE) for p, m in zip(picture, maps)]


class FlowMorph:
    """Ezzat and Poggio: push each picture part of the way along its flow, fill the holes, and blend."""

    def __init__(self, first: Shot, second: Shot) -> None:
        solver = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        solver.setFinestScale(0)
        self._pictures = first.picture, second.picture
        lumas = [np.ascontiguousarray(picture.y) for picture in self._pictures]
        self._flows = solver.calc(lumas[0], lumas[1], None), solver.calc(lumas[1], lumas[0], None)

    def at(self, fraction: float) -> Picture:
        warped, coverages = [], []
        for picture, flow, step in zip(self._pictures, self._flows, (fraction, 1 - fraction)):
            x, y = (
                np.rint(_grid(picture) + step * flow).astype(int).clip(0, np.array(picture.size) - 1).reshape(-1, 2).T
            )
            landed, shape = y * picture.size[0] + x, picture.y.shape
            count, *sums = (
                np.bincount(landed, weights, picture.y.size).reshape(shape).astype(np.float32)
                for weights in (None, flow[..., 0].ravel(), flow[..., 1].ravel())
            )
            warped.append(_pulled(picture, -step * np.dstack([fill_in(total, count, 0.5) for total in sums])))
            coverages.append((1 - step) * (cv2.blur(count.clip(0, 1), (3, 3)) + 0.02) + 1e-6)
        # What one picture hid is taken from the other.
        seconds = per_plane(coverages[1] / (coverages[0] + coverages[1]))
        return Picture(*(cv2.blendLinear(a, b, 1 - s, s) for a, b, s in zip(*warped, seconds)))


class LandmarkMorph:
    """Edge and Maddock: warp both pictures to the in-between landmarks, and blend."""

    def __init__(self, first: Shot, second: Shot) -> None:
        self._first, self._second = first, second

    def at(self, fraction: float) -> Picture:
        first, second = self._first, self._second
        width, height = first.picture.size
        border = np.array([(x * width, y * height) for x in (0, 0.5, 1) for y in (0, 0.5, 1) if (x, y) != (0.5, 0.5)])
        travel = np.vstack([second.face[:, :2] - first.face[:, :2], 0 * border])
        between = np.vstack([first.face[:, :2], border]) + fraction * travel
        places = cv2.resize(
            _grid(first.picture), (width // GRID_STEP, height // GRID_STEP), interpolation=cv2.INTER_AREA
        )
        moves = inverse_multiquadric(between, travel, places.reshape(-1, 2)).reshape(places.shape)
        moves = cv2.resize(moves.astype(np.float32), (width, height))
        warped = _pulled(first.picture, -fraction * moves), _pulled(second.picture, (1 - fraction) * moves)
        return Picture(*(cv2.addWeighted(a, 1 - fraction, b, fraction, 0) for a, b in zip(*warped)))


def _between(first: Shot, second: Shot, flow: FlowMorph, detections: LandmarkMorph, fraction: float) -> Shot:
    """Landmarks do a little better on the lips (`bench --study morphs`), and only flow follows hair and clothes."""
    face = (first.face + fraction * (second.face - first.face)).astype(np.float32)
    margin = 2 * int(MOUTH_MARGIN * points.face_width(face) / 2) + 1
    lips = cv2.convexHull(face[points.at(points.LIPS), :2].astype(np.int32))
    mouth = cv2.fillConvexPoly(np.zeros(first.matte.shape, np.float32), lips, 1)
    mouth = cv2.blur(cv2.dilate(mouth, np.ones((2 * margin, 2 * margin), np.uint8)), (margin, margin)).clip(0, 1)
    planes = zip(detections.at(fraction), flow.at(fraction), per_plane(mouth))
    picture = Picture(*(cv2.blendLinear(inner, outer, mask, 1 - mask) for inner, outer, mask in planes))
    return Shot(picture, face, cv2.addWeighted(first.matte, 1 - fraction, second.matte, fraction, 0))


def transition(first: Shot, second: Shot, count: int) -> list[Shot]:
    """`count` shots strictly between the two."""
    flow, detections = FlowMorph(first, second), LandmarkMorph(first, second)
    return [
        _between(first, second, flow, detections, fraction) for fraction in np.linspace(0, 1, count + 2)[1:-1].tolist()
    ]
