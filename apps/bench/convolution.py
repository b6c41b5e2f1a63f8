"""Convolution layers with ReLU, on arrays of rows x columns x channels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Winograd's F(4, 3), from Lavin and Gray (2016). It takes a quarter of the multiplications.
_INPUT = np.array(
    [[4, 0, -5, 0, 1, 0], [0, -4, -4, 1, 1, 0], [0, 4, -4, -1, 1, 0], [0, -2, -1, 2, 1, 0], [0, 2, -1, -2, 1, 0],
     [0, 4, 0, -5, 0, 1]], np.float32,
)  # fmt: skip
_KERNEL = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], np.float32) / 24
_OUTPUT = np.array([[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]], np.float32)
TILE, REACH = 4, 6
BAND_VALUES = 200_000  # of the input, at a time, so that the transforms stay in the processor's cache


def windows(image: np.ndarray, side: int, stride: int, pad: int) -> np.ndarray:
    """Rows x columns x side x side x channels."""
    padded = np.pad(image, ((pad, pad), (pad, pad), (0, 0)))
    return np.moveaxis(sliding_window_view(padded, (side, side, 1))[::stride, ::stride, ..., 0], 2, 4)


def convolve(image: np.ndarray, kernel: np.ndarray, bias: np.ndarray, stride: int = 1, pad: int = 1) -> np.ndarray:
    output = np.tensordot(windows(image, len(kernel), stride, pad), kernel, 3)
    output += bias
    return np.maximum(output, 0, out=output)


def winograd_kernel(kernel: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.einsum("ai,bj,ijco->abco", _KERNEL, _KERNEL, kernel, optimize=True))


def _both_sides(transform: np.ndarray, tiles: np.ndarray) -> np.ndarray:
    """Applies it along the first two axes."""
    rows = transform @ tiles.reshape(REACH, -1)
    return transform @ rows.reshape(len(transform), REACH, -1)


def convolve_3x3(image: np.ndarray, kernel: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """As `convolve`, with a `winograd_kernel` and sides that are multiples of four."""
    tiles, (inputs, outputs) = windows(image, REACH, TILE, 1).transpose(2, 3, 0, 1, 4), kernel.shape[2:]
    down, across = tiles.shape[2:4]
    output = np.empty((down, TILE, across, TILE, outputs), np.float32)
    # A wide layer's kernel is larger than its input, and is best read only once.
    band = down if kernel.size > image.size else max(1, BAND_VALUES // (TILE * image[0].size))
    for top in range(0, down, band):
        products = _both_sides(_INPUT, tiles[:, :, top : top + band]).reshape(REACH, REACH, -1, inputs) @ kernel
        sums = _both_sides(_OUTPUT, products).reshape(TILE, TILE, -1, across, outputs)
        sums += bias
        np.maximum(sums.transpose(2, 0, 3, 1, 4), 0, out=output[top : top + band])
    return output.reshape(*image.shape[:2], outputs)
