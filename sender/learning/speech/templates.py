"""How any face moves: a few actions, and visemes and expressions as amounts of them."""

import numpy as np

from ....codec.speech.visemes import PHONES, VISEME_OF, VISEMES
from ...tracking import face_points as points
from ..mesh import face_axes, face_coordinates, lid_drop
from ..regression import elliptic_rbf, loess

_UPPER_LIP = points.MOUTH_CORNERS + points.UPPER_LIP_OUTER + points.UPPER_LIP_INNER
_LOWER_LIP = points.MOUTH_CORNERS + points.LOWER_LIP_OUTER + points.LOWER_LIP_INNER
# Each contour: its landmarks, its anchors on the picture's left and middle, and its Gaussians' radii.
_CONTOURS = (
    (_UPPER_LIP, (61, 40, 0), (0.11, 0.3)),
    (_LOWER_LIP, (61, 91, 17), (0.11, 0.3)),
    (points.OVAL[9:28], (93, 172, 149, 152), (0.22, 0.2)),
    (points.BROWS, (70, 105, 107), (0.12, 0.3)),
)
_MIRRORS = {61: 291, 40: 270, 91: 321, 93: 323, 172: 397, 149: 378, 70: 300, 105: 334, 107: 336}
_STILL = [*points.OVAL[:9], *points.OVAL[28:], *points.EYES, 168, 197, 4, 2, 129, 358]
# Anchor: (across, down) in face widths.
ACTIONS: dict[str, dict[int, tuple[float, float]]] = {
    "open": {61: (0.006, 0.034), 40: (0, 0.002), 0: (0, -0.006), 91: (0.003, 0.074), 17: (0, 0.094),
             172: (0.004, 0.02), 149: (0.003, 0.062), 152: (0, 0.075)},
    "spread": {61: (-0.032, -0.004), 40: (-0.018, 0), 91: (-0.018, -0.003), 17: (0, -0.003)},
    "smile": {61: (-0.03, -0.036), 40: (-0.018, -0.016), 0: (0, -0.004), 91: (-0.016, -0.018), 17: (0, -0.005)},
    "raise lip": {61: (0, -0.003), 40: (0, -0.016), 0: (0, -0.02), 91: (0, -0.002)},
    "raise brows": {70: (0, -0.025), 105: (0, -0.038), 107: (0, -0.034)},
    "worry": {70: (0, 0.012), 105: (0.004, -0.006), 107: (0.008, -0.028)},
    "shut eyes": {},
}  # fmt: skip
# Amounts of open, spread and raise lip, from lips that just touch.
_VISEMES = {
    "CH": (0.28, -0.5, 0.8), "K": (0.4, 0.1, 0.2), "T": (0.24, 0.35, 0.4), "P": (-0.06, 0, 0),
    "F": (0.0, 0.15, 0.7), "TH": (0.34, 0.2, 0.4), "W": (0.18, -1.3, 0.2), "HH": (0.45, 0, 0.2),
    "Y": (0.3, 0.3, 0.4), "NG": (0.38, 0.1, 0.2), "EH": (0.66, 0.4, 0.4), "EY": (0.55, 0.6, 0.4),
    "ER": (0.33, -0.6, 0.4), "UH": (0.33, -0.8, 0.2), "AA": (0.85, -0.1, 0.3), "AO": (0.6, -0.9, 0.2),
    "AW": (0.7, -0.3, 0.3), "AY": (0.78, 0.3, 0.4), "UW": (0.22, -1.3, 0.2), "OW": (0.42, -1.0, 0.2),
    "OY": (0.5, -0.7, 0.2), "IY": (0.4, 0.8, 0.5), "IH": (0.45, 0.45, 0.4), "AE": (0.82, 0.4, 0.4),
    "AH": (0.55, 0.1, 0.3), "SIL": (0.03, 0, 0),
}  # fmt: skip
EXPRESSION_ACTIONS = {
    "happy": {"smile": 1.7, "shut eyes": 0.2, "raise brows": 0.2},
    "sad": {"smile": -0.9, "spread": 0.7, "worry": 1.3, "shut eyes": 0.2},
    "surprised": {"raise brows": 1.5, "shut eyes": -0.25, "open": 0.6, "spread": -0.4},
    "angry": {"worry": -0.9, "raise brows": -0.35, "smile": -0.25, "shut eyes": 0.15},
    "afraid": {"worry": 0.9, "raise brows": 0.5, "shut eyes": -0.25, "spread": 0.8, "smile": -0.3},
}


def amounts(named: dict[str, float]) -> np.ndarray:
    return np.array([named.get(action, 0.0) for action in ACTIONS])


def viseme_amounts() -> np.ndarray:
    """Viseme x action."""
    table = np.zeros((VISEMES, len(ACTIONS)))
    for phone, values in _VISEMES.items():
        table[VISEME_OF[PHONES.index(phone)]] = amounts(dict(zip(("open", "spread", "raise lip"), values)))
    return table


def action_moves(vertices: np.ndarray) -> np.ndarray:
    """Action x vertex x 2, in pixels. Contours move by ERBFs, and all else follows them by LOESS."""
    places, face_count = face_coordinates(vertices), len(points.MESH_POINTS)
    fixed = sorted({*points.at(_STILL), *(v for contour, _, _ in _CONTOURS for v in points.at(contour))})
    outside = np.linalg.norm(places[:, None] - places[points.at(points.OVAL)], axis=2).min(1)
    fade = np.where(np.arange(len(places)) < face_count, 1, np.exp(-((outside / 0.16) ** 2)))[:, None]
    actions = []
    for anchors in ACTIONS.values():
        moves = np.zeros_like(places)
        for contour, half, radii in _CONTOURS:
            both = {anchor: anchors.get(anchor, (0, 0)) for anchor in half}
            both |= {_MIRRORS[a]: (-x, y) for a, (x, y) in both.items() if a in _MIRRORS}
            at, anchored = points.at(contour), places[points.at(list(both))]
            moves[at] = elliptic_rbf(anchored, np.array(list(both.values())), places[at], radii)
        spread = loess(places[fixed], moves[fixed], places) * fade
        spread[fixed] = moves[fixed]
        actions.append(spread @ face_axes(vertices) * points.face_width(vertices))
    actions[-1] = lid_drop(vertices)
    return np.array(actions)
