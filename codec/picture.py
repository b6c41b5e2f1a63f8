"""Pictures as the codec holds them: 8-bit, limited-range YUV 4:2:0."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

Planes = tuple[np.ndarray, ...]
Size = tuple[int, int]
Box = tuple[int, int, int, int]  # left, top, right, bottom
GREY = 128


class Picture(NamedTuple):
    """Three uint8 planes. Width and height are even, and `u` and `v` are half of each."""

    y: np.ndarray
    u: np.ndarray
    v: np.ndarray

    @property
    def size(self) -> Size:
        """Width and height."""
        return self.y.shape[1], self.y.shape[0]

    @classmethod
    def from_rgb(cls, rgb: np.ndarray) -> "Picture":
        """From a height x width x 3 uint8 array (BT.601). An odd last row or column is dropped."""
        height, width = rgb.shape[0] & ~1, rgb.shape[1] & ~1
        return unpack_i420(cv2.cvtColor(rgb[:height, :width], cv2.COLOR_RGB2YUV_I420))

    def to_rgb(self) -> np.ndarray:
        """To a height x width x 3 uint8 array (BT.601)."""
        return cv2.cvtColor(pack_i420(self), cv2.COLOR_YUV2RGB_I420)


def pack_i420(picture: Picture) -> np.ndarray:
    return np.concatenate([plane.ravel() for plane in picture]).reshape(-1, picture.size[0])


def unpack_i420(packed: np.ndarray) -> Picture:
    height, width = packed.shape[0] * 2 // 3, packed.shape[1]
    u, v = packed[height:].reshape(2, height // 2, width // 2)
    return Picture(packed[:height], u, v)


def plane_sizes(size: Size) -> tuple[Size, Size, Size]:
    half = size[0] // 2, size[1] // 2
    return size, half, half


def flat(size: Size, luma: int = GREY) -> Picture:
    levels = luma, GREY, GREY
    return Picture(*(np.full((h, w), level, np.uint8) for (w, h), level in zip(plane_sizes(size), levels)))


def resize(picture: Picture, size: Size) -> Picture:
    if picture.size == size:
        return picture
    how = cv2.INTER_AREA if size[0] < picture.size[0] else cv2.INTER_CUBIC
    return Picture(*(cv2.resize(p, s, interpolation=how) for p, s in zip(picture, plane_sizes(size))))


def quick_resize(picture: Picture, size: Size) -> Picture:
    """`resize`, but bicubic until the picture halves. That is sharper, and several times quicker."""
    if picture.size == size or 2 * size[0] <= picture.size[0]:
        return resize(picture, size)
    return Picture(*(cv2.resize(p, s, interpolation=cv2.INTER_CUBIC) for p, s in zip(picture, plane_sizes(size))))


def scaled_size(size: Size, scale: float, multiple: int = 2) -> Size:
    width, height = (max(1, round(side * scale / multiple)) * multiple for side in size)
    return width, height


def signed(picture: Picture) -> Planes:
    """Float planes centred on zero, the form in which the model adds pictures."""
    return tuple(np.subtract(plane, GREY, dtype=np.float32) for plane in picture)


def unsigned(planes: Iterable[np.ndarray]) -> Picture:
    return Picture(*(cv2.add(plane, GREY, dtype=cv2.CV_8U) for plane in planes))


def per_plane(luma_sized: np.ndarray) -> Planes:
    """A mask or weight image at the size of each plane."""
    half = cv2.pyrDown(luma_sized)
    return luma_sized, half, half


def fitted_size(size: Size, most_pixels: int, longest: int) -> Size:
    """The largest even size of this shape within the limits, and no larger than it is."""
    scale = min(1.0, (most_pixels / (size[0] * size[1])) ** 0.5, longest / max(size))
    width, height = (max(2, int(side * scale + 1e-6) & ~1) for side in size)
    return width, height


def crop(picture: Picture, box: Box) -> Picture:
    """`box` has even corners."""
    left, top, right, bottom = box
    planes = zip(picture, (0, 1, 1))
    return Picture(*(plane[top >> s : bottom >> s, left >> s : right >> s] for plane, s in planes))


def centred_box(shape: Size, size: Size) -> Box:
    """The largest box of that shape in the middle of a picture; all of it if the shapes nearly agree."""
    ratio = shape[0] * size[1] / (shape[1] * size[0])
    if abs(ratio - 1) < 0.02:
        return 0, 0, *size
    cuts = max(0, 1 - ratio), max(0, 1 - 1 / ratio)
    left, top = (min(int(side * cut / 2), side // 2 - 1) & ~1 for side, cut in zip(size, cuts))
    return left, top, size[0] - left, size[1] - top


def crop_to_fill(picture: Picture, size: Size) -> Picture:
    """Fill `size` without stretching, by cutting the sides off."""
    return resize(crop(picture, centred_box(size, picture.size)), size)


def pad_to_fit(planes: Planes, size: Size) -> Planes:
    """Fit into `size` without stretching, by repeating the edges. The inverse of `cover`."""
    shape = planes[0].shape[1], planes[0].shape[0]
    if shape == size:
        return planes
    left, top, right, bottom = centred_box(shape, size)
    inner = resize(Picture(*planes), (right - left, bottom - top))
    margins = ((top >> s, top >> s, left >> s, left >> s) for s in (0, 1, 1))
    return tuple(cv2.copyMakeBorder(plane, *m, cv2.BORDER_REPLICATE) for plane, m in zip(inner, margins))
