"""The person's triangle mesh: the face's landmarks, and a grid over hair, neck and shoulders."""

from dataclasses import dataclass

import cv2
import numpy as np
import scipy

from ...codec.model.chunks import SUBPIXELS
from ...codec.model.layer import Layer
from ...codec.model.warp import areas
from ...codec.picture import Size
from ..tracking import face_points as points

FACE_VERTICES = len(points.MESH_POINTS)
SKIRT_FRACTION = 0.2
UNWRAP = 0.15  # by which the canvas widens the face at its sides, which a turn brings into view
LEAST_LID = 0.03  # face widths, from its edge to its crease
MARGIN_FRACTION = 0.1  # the canvas reaches this far past the frame, for what comes into view later


@dataclass(frozen=True)
class Mesh:
    rest: np.ndarray  # in the frame
    reference: np.ndarray  # on the canvas, facing forward with the mouth open
    triangles: np.ndarray
    depth: np.ndarray
    headness: np.ndarray  # 1 where a vertex moves with the head, 0 where with the body

    @property
    def width(self) -> float:
        return float(points.face_width(self.rest))


def margin_of(size: Size) -> int:
    return 8 * round(MARGIN_FRACTION * min(size) / 8)


def canvas_of(size: Size) -> Size:
    return size[0] + 2 * margin_of(size), size[1] + 2 * margin_of(size)


def face_axes(vertices: np.ndarray) -> np.ndarray:
    """Unit vectors across and down the face."""
    left, right = vertices[points.at([33, 263]), :2]
    across = (right - left) / np.linalg.norm(right - left)
    return np.array([across, [-across[1], across[0]]])


def face_coordinates(vertices: np.ndarray) -> np.ndarray:
    """Across and down from between the lips, in face widths."""
    centre = vertices[points.at([13, 14]), :2].mean(0)
    return (vertices[:, :2] - centre) @ face_axes(vertices).T / points.face_width(vertices[:, :2])


def jaw_drop(vertices: np.ndarray) -> np.ndarray:
    """How far each vertex moves when the lips part by one pixel."""
    across, down = face_coordinates(vertices).T
    chin = down[points.at([152])[0]]
    hinge = np.clip(0.5 + down / (0.02 + 0.9 * np.abs(across)), 0, 1)
    fraction = hinge * np.exp(-((across / 0.42) ** 2) - (np.maximum(down - chin, 0) / 0.2) ** 2)
    fraction *= 1 - 0.2 * np.clip(down / chin, 0, 1)
    fraction[points.at(points.UPPER_LIP_INNER + points.UPPER_LIP_OUTER)] = 0
    fraction[points.at(points.LOWER_LIP_INNER + points.LOWER_LIP_OUTER)] = [0.8, 0.96, 1, 0.96, 0.8] * 2
    fraction[points.at(points.MOUTH_CORNERS)] = 0.35
    return fraction[:, None] * face_axes(vertices)[1]


def lid_drop(vertices: np.ndarray) -> np.ndarray:
    """How far each vertex moves when the eyes shut."""
    upper, lower = points.at(points.UPPER_LIDS), points.at(points.LOWER_LIDS)
    moves = np.zeros((len(vertices), 2))
    gap = vertices[lower, :2] - vertices[upper, :2]
    moves[upper], moves[lower] = 0.85 * gap, -0.12 * gap
    moves[points.at(points.LID_CREASES)] = 0.15 * gap.mean(0)
    return moves


def _with_lids(face: np.ndarray) -> np.ndarray:
    """Wide-open eyes hide their lids. A blink would then stretch a sliver of the canvas over each eye, in streaks."""
    creases, down = points.at(points.LID_CREASES), face_axes(face)[1]
    lids = face[points.at([160, 159, 159, 157, 387, 386, 386, 384]), :2].reshape(4, 2, 2).mean(1)
    lacking = (LEAST_LID * points.face_width(face) - (lids - face[creases, :2]) @ down).clip(0)
    lifted = face.copy()
    lifted[creases, :2] -= lacking[:, None] * down
    return lifted


def _lattice(size: Size, spacing: float) -> np.ndarray:
    """A hexagonal lattice whose outer points lie on the edges of `size`."""
    rows = np.linspace(0, size[1] - 1, max(2, round(size[1] / spacing / 0.87) + 1))
    columns = np.linspace(0, size[0] - 1, max(2, round(size[0] / spacing) + 1))
    shifted = np.concatenate([columns[:1], (columns[1:] + columns[:-1]) / 2, columns[-1:]])
    return np.array([(x, y) for row, y in enumerate(rows) for x in (shifted if row % 2 else columns)])


def _outer_points(face: np.ndarray, matte: np.ndarray, spacing: float) -> np.ndarray:
    """On the canvas: dense around the head and sparser over the body."""
    size, width = matte.shape[::-1], float(points.face_width(face))
    away = cv2.distanceTransform((matte < 128).astype(np.uint8), cv2.DIST_L2, 3)
    oval = face[points.at(points.OVAL), :2].astype(np.float32)
    fine = max(spacing * width, 10)
    coarse = max(1.6 * fine, spacing * np.sqrt(np.count_nonzero(away == 0)) / 2)
    chosen: list[np.ndarray] = []
    for step, near_head in ((fine, True), (coarse, False)):
        for point in _lattice(size, step):
            outside = -cv2.pointPolygonTest(oval, tuple(map(float, point)), True)
            wanted = outside > 0.45 * fine and (outside < 0.5 * width) == near_head
            if not wanted or away[int(point[1]), int(point[0])] > 0.12 * width + step:
                continue
            if near_head or not chosen or np.linalg.norm(np.array(chosen) - point, axis=1).min() > 0.6 * fine:
                chosen.append(point)
    # Points on the canvas's edge move far out, so that the body never ends inside the frame.
    outer = np.array(chosen).reshape(-1, 2)
    return outer + SKIRT_FRACTION * min(size) * (1.0 * (outer > np.array(size) - 1.5) - (outer < 0.5))


def triangulate(vertices: np.ndarray, longest: float = np.inf) -> np.ndarray:
    triangles = scipy.spatial.Delaunay(vertices).simplices.astype(np.int32)
    signed_areas = areas(vertices, triangles)
    triangles[signed_areas < 0] = triangles[signed_areas < 0, ::-1]
    corners = vertices[triangles]
    edges = np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).max(1)
    triangles = triangles[(np.abs(signed_areas) > 0.5) & (edges < longest)]
    # Starting each at its lowest index, in order, makes the list cheap to store.
    triangles = np.array([np.roll(triangle, -triangle.argmin()) for triangle in triangles])
    return triangles[np.lexsort(triangles.T[::-1])]


def snap(vertices: np.ndarray) -> np.ndarray:
    return (np.rint(vertices * SUBPIXELS) / SUBPIXELS).astype(np.float32)


def _from_outline(rest: np.ndarray, values: np.ndarray, width: float, reach: float) -> np.ndarray:
    """Continues values at the face's vertices to the others, fading over `reach` face widths from its outline."""
    oval = points.at(points.OVAL)
    distances = np.linalg.norm(rest[FACE_VERTICES:, None] - rest[oval], axis=2) / width
    weights, fade = (distances + 0.02) ** -4, np.exp(-np.square(distances.min(1, initial=9) / reach))
    return np.concatenate([values, weights @ values[oval] / weights.sum(1) * fade])


def _depth_and_headness(rest: np.ndarray, face: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    width, ones = float(points.face_width(face)), np.ones(FACE_VERTICES)
    depth = _from_outline(rest, face[:, 2] - face[points.at([234, 454]), 2].mean(), width, 0.35)
    above = np.clip(-face_coordinates(rest)[:, 1] / 0.3 + 0.2, 0, 1) * (_from_outline(rest, ones, width, 1) > 1 / np.e)
    headness = np.maximum(above, 0.8 * _from_outline(rest, ones, width, 0.17))
    return depth, np.concatenate([ones, headness[FACE_VERTICES:]])


def _frontal(face: np.ndarray) -> np.ndarray:
    """The face turned to the camera. On a canvas with a turned one, the far cheek would have too few pixels."""
    left, right = face[points.at([234, 454])]
    across, angle = np.append(face_axes(face)[0], 0), np.radians(points.yaw(face))
    aside, behind = (face - (left + right) / 2) @ across, face[:, 2] - (left[2] + right[2]) / 2
    turned = (aside + 1j * behind) * np.exp(1j * angle)
    wide = turned.real * (1 + UNWRAP * np.abs(2 * turned.real / points.face_width(face)) ** 4)
    return face + np.outer(wide - aside, across) + np.outer(turned.imag - behind, [0, 0, 1])


def build_mesh(face: np.ndarray, matte: np.ndarray, opening: float, spacing: float, turns: bool = True) -> Mesh:
    """From one frame's landmarks and matte. `opening` and `spacing` are in face widths.

    If the person `turns`, the canvas has space for the sides of the face that this frame hides.
    """
    face = _with_lids(face)
    margin, width = margin_of(matte.shape[::-1]), float(points.face_width(face))
    padded = np.pad(matte, margin, mode="edge")
    outer = _outer_points(face + np.array([margin, margin, 0]), padded, spacing) - margin
    rest = np.vstack([face[:, :2], outer])
    wider = max(0.0, opening - float(points.lip_opening(face))) * width
    frontal = _frontal(face) if turns else face
    upright = rest + np.column_stack([_from_outline(rest, moves, width, 0.5) for moves in (frontal - face).T[:2]])
    reference = snap(upright + margin + wider * jaw_drop(upright))
    triangles = triangulate(reference)
    centres = reference[triangles].mean(1).astype(int).clip(0, np.array(padded.shape[::-1]) - 1)
    away = cv2.distanceTransform((padded < 128).astype(np.uint8), cv2.DIST_L2, 3)[centres[:, 1], centres[:, 0]]
    triangles = triangles[away < 0.2 * width + 0.03 * min(matte.shape) + 8]

    # The face is drawn last, so that it covers the neck and the far ear.
    triangles = triangles[np.argsort((triangles < FACE_VERTICES).all(1), kind="stable")]
    return Mesh(snap(rest), reference, triangles, *_depth_and_headness(upright, frontal))


def mesh_of(layer: Layer, face: np.ndarray) -> Mesh:
    """For a stored layer, which keeps no depth. `face` is any frontal sight of its person."""
    face = face * points.face_width(layer.rest) / points.face_width(face)
    return Mesh(layer.rest, layer.reference, layer.triangles, *_depth_and_headness(layer.rest, face))
