"""Measures how well the model's picture fits the camera's, cell by cell."""

from dataclasses import dataclass

import cv2
import numpy as np

from ...codec.picture import Planes
from ...codec.residual.patches import mask_grid
from .importance import importance_map

NOISE_FLOOR = 16.0  # squared grey levels under which detail costs nothing
# A cell this many grey levels off, seen from afar, holds something that the model does not.
WRONG_LEVEL = 20.0
MASK_MARGIN = 1.4  # a cell's real pixels replace the model where correcting it would cost this many times more
OCTAVES = 3


@dataclass(frozen=True)
class FitQuality:
    cells: np.ndarray  # where real pixels should replace the model
    errors: np.ndarray  # each cell's mean squared error, seen from afar
    importance: np.ndarray  # of each cell
    # For each octave, the energy that each cell has in a transform coefficient, and how many coefficients it has.
    energies: np.ndarray
    counts: np.ndarray
    squared_error: float  # summed over the luma, by importance

    @property
    def wrong(self) -> float:
        """The part of the picture, by importance, that would mislead if it were left uncorrected."""
        return float(self.importance[self.errors > WRONG_LEVEL**2].sum() / self.importance.sum())


def _bands(plane: np.ndarray) -> list[np.ndarray]:
    """The squares of each octave and of what they leave, as an orthonormal transform would have them."""
    bands = []
    for octave in range(OCTAVES):
        coarser = cv2.pyrDown(plane)
        bands.append(np.square(plane - cv2.pyrUp(coarser, dstsize=plane.shape[::-1])) * 4**octave)
        plane = coarser
    return [*bands, np.square(plane) * 4**OCTAVES]


def _in_cells(plane: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
    return cv2.resize(plane, grid, interpolation=cv2.INTER_AREA)


def _cost(bands: list[np.ndarray], grid: tuple[int, int]) -> np.ndarray:
    """In proportion to the bits that a transform coder would spend on each cell and those around it."""
    cost = sum(_in_cells(cv2.log(1 + band / NOISE_FLOOR), grid) / 2**n for n, band in enumerate(bands[:OCTAVES]))
    return cv2.blur(np.asarray(cost), (3, 3)) + cost


def cell_errors(difference: Planes) -> np.ndarray:
    grid = mask_grid((difference[0].shape[1], difference[0].shape[0]))
    luma, u, v = (cv2.pyrDown(cv2.pyrDown(plane)) for plane in difference)
    return _in_cells(np.square(cv2.pyrDown(luma)) + 2 * (u * u + v * v), grid)


def measure_fit(real: Planes, model: Planes, face: np.ndarray | None) -> FitQuality:
    size = real[0].shape[1], real[0].shape[0]
    grid, difference = mask_grid(size), tuple(a - b for a, b in zip(real, model))
    alone, corrected = (_bands(cv2.pyrDown(planes[0])) for planes in (real, difference))
    worse = _cost(corrected, grid) > MASK_MARGIN * _cost(alone, grid) + 0.3
    cells = cv2.morphologyEx(worse.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8)).astype(bool)
    importance, squares = importance_map(size, face, grid), _in_cells(np.square(difference[0]), grid)
    energies = np.array([squares / 2, *(4 * _in_cells(band, grid) for band in corrected)])
    energies[-1] += 4 ** (OCTAVES + 1) * _in_cells(np.square(difference[1]) + np.square(difference[2]), grid)
    counts = np.array([real[0].size, *(band.size for band in corrected)]) * 0.75 / importance.size
    squared_error = float((squares * importance).mean() * real[0].size)
    return FitQuality(cells, cell_errors(difference), importance, energies, counts, squared_error)
