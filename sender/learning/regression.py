"""Spreads the motion of a few points to many (Chou and Shih 2009, Edge and Maddock 2001)."""

import numpy as np


def elliptic_rbf(anchors: np.ndarray, moves: np.ndarray, places: np.ndarray, radii: tuple[float, float]) -> np.ndarray:
    """Kernel regression along a contour, with Gaussians that are longer across the face than down it."""

    def basis(points: np.ndarray) -> np.ndarray:
        return np.exp(-np.square((points[:, None] - anchors) / radii).sum(2) / 2)

    return basis(places) @ np.linalg.solve(basis(anchors) + 1e-4 * np.eye(len(anchors)), moves)


def loess(contour: np.ndarray, moves: np.ndarray, places: np.ndarray, neighbours: int = 5) -> np.ndarray:
    """A linear fit around each place to the contour points near it, so that detail moves without bending."""
    offsets = contour - places[:, None]
    distances = np.linalg.norm(offsets, axis=2)
    reach = np.sort(distances, 1)[:, [neighbours]]
    weights = np.exp(-2 * np.square(distances / reach))
    design = np.concatenate([np.ones((*distances.shape, 1)), offsets / reach[..., None]], 2)
    weighted = (design * weights[..., None]).transpose(0, 2, 1)
    return np.linalg.solve(weighted @ design + np.diag([0, 0.03, 0.03]), weighted @ moves)[:, 0]


def inverse_multiquadric(landmarks: np.ndarray, moves: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Edge and Maddock's equations 1 to 3: each radius is the distance to the nearest other landmark."""
    between = np.linalg.norm(landmarks[:, None] - landmarks, axis=2)
    radii = np.maximum(np.sort(between, 1)[:, 1], 1.0)

    def basis(points: np.ndarray) -> np.ndarray:
        squares = np.square(points[:, :1] - landmarks[:, 0]) + np.square(points[:, 1:] - landmarks[:, 1])
        return np.column_stack([1 / np.sqrt(squares + radii**2), np.ones(len(points)), points])

    affine = basis(landmarks)[:, -3:]
    system = np.vstack([basis(landmarks), np.hstack([affine.T, np.zeros((3, 3))])])
    system[np.diag_indices(len(landmarks))] += 0.01 / radii
    return basis(places) @ np.linalg.solve(system, np.pad(moves, ((0, 3), (0, 0))))
