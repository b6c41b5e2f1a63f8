"""Which of MediaPipe's 468 landmarks are which, and the measures taken from them."""

import numpy as np

# fmt: off
OVAL = [10, 338, 297, 332, 284, 251, 389, 356, 454, 323, 361, 288, 397, 365, 379, 378, 400, 377,
        152, 148, 176, 149, 150, 136, 172, 58, 132, 93, 234, 127, 162, 21, 54, 103, 67, 109]
MOUTH_CORNERS = [61, 291, 78, 308]
UPPER_LIP_OUTER = [40, 37, 0, 267, 270]
LOWER_LIP_OUTER = [91, 84, 17, 314, 321]
UPPER_LIP_INNER = [80, 82, 13, 312, 310]
LOWER_LIP_INNER = [88, 87, 14, 317, 318]
EYE_CORNERS = [33, 133, 263, 362]
UPPER_LIDS = [160, 159, 157, 387, 386, 384]
LOWER_LIDS = [144, 145, 154, 373, 374, 381]
EYE_SURROUNDS = [226, 29, 28, 244, 22, 24, 446, 259, 258, 464, 252, 254]
LID_CREASES = [29, 28, 259, 258]  # among the surrounds
BROWS = [70, 105, 107, 46, 52, 55, 300, 334, 336, 276, 282, 285]
NOSE = [168, 197, 4, 2, 129, 358, 98, 327, 198, 420, 220, 440]
CHEEKS = [116, 118, 205, 187, 216, 212, 214, 345, 347, 425, 411, 436, 432, 434, 167, 393]
CHIN = [211, 194, 200, 418, 431, 175]
FOREHEAD = [151, 104, 333]
# fmt: on

LIPS = MOUTH_CORNERS + UPPER_LIP_OUTER + LOWER_LIP_OUTER + UPPER_LIP_INNER + LOWER_LIP_INNER
EYES = EYE_CORNERS + UPPER_LIDS + LOWER_LIDS
# The first vertices of every person's mesh, in this order.
MESH_POINTS = OVAL + LIPS + EYES + EYE_SURROUNDS + BROWS + NOSE + CHEEKS + CHIN + FOREHEAD
# Points that expression hardly moves.
RIGID = [*EYE_CORNERS, 168, 197, 4, 10, 151, 127, 356, 234, 454, 21, 251, 198, 420]


def at(landmarks: list[int]) -> list[int]:
    """The mesh vertices that stand for these landmarks."""
    return [MESH_POINTS.index(landmark) for landmark in landmarks]


def on_mesh(landmarks: np.ndarray | None) -> np.ndarray | None:
    return None if landmarks is None else landmarks[MESH_POINTS]


def _distance(face: np.ndarray, first: int, second: int) -> np.ndarray:
    a, b = at([first, second])
    return np.linalg.norm(face[..., a, :] - face[..., b, :], axis=-1)


def face_width(face: np.ndarray) -> np.ndarray:
    """From ear to ear. `face` here and below is one or many sets of mesh points."""
    return _distance(face, 234, 454)


def lip_opening(face: np.ndarray) -> np.ndarray:
    """The gap between the lips, in face widths."""
    return _distance(face[..., :2], 13, 14) / face_width(face)


def eye_opening(face: np.ndarray) -> np.ndarray:
    """The gap between the lids, in face widths."""
    return (_distance(face[..., :2], 159, 145) + _distance(face[..., :2], 386, 374)) / 2 / face_width(face)


def yaw(face: np.ndarray) -> np.ndarray:
    """Degrees by which the head is turned aside."""
    left, right = at([234, 454])
    return np.degrees(np.arcsin((face[..., left, 2] - face[..., right, 2]) / face_width(face)))
