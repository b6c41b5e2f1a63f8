"""A shape and appearance model of one layer of the picture: the person, or the room behind."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from ..compiled import kernel
from ..picture import Planes, Size, per_plane
from ..simd import load4, load16, store
from .drawing import draw_over
from .warp import Warp

LIGHT_MODES = 6


@dataclass(frozen=True)
class Segment:
    """Texture modes of one box of the canvas, such as the mouth or an eye."""

    left: int
    top: int
    modes: Planes  # int8, mode x row x column, for Y, U and V

    def __len__(self) -> int:
        return len(self.modes[0])

    @cached_property
    def _spans(self) -> tuple[np.ndarray, ...]:
        """For each plane and row, the columns outside which every mode is zero."""
        spans = []
        for modes in self.modes:
            used = np.asarray(modes.any(0))
            first, last = used.argmax(1), used.shape[1] - used[:, ::-1].argmax(1)
            spans.append(np.column_stack([first, np.where(used.any(1), last, first)]))
        return tuple(spans)

    @cached_property
    def peaks(self) -> np.ndarray:
        """The most that each mode adds to a sample, at a weight of 1."""
        extremes = [np.maximum(modes.max((1, 2)), -modes.min((1, 2)).astype(np.int16)) for modes in self.modes]
        return np.max(extremes, 0).astype(np.float32)

    def add_to(self, texture: Planes, weights: np.ndarray) -> None:
        used = np.flatnonzero(weights)
        if len(used):
            weights = weights[used].astype(np.float32)
            for plane, modes, spans, shift in zip(texture, self.modes, self._spans, (0, 1, 1)):
                _add_modes(plane, modes, spans, used, weights, self.left >> shift, self.top >> shift)


@kernel
def _add_modes(
    plane: np.ndarray, modes: np.ndarray, spans: np.ndarray, used: np.ndarray, w: np.ndarray, left: int, top: int
) -> None:
    height, width = modes.shape[1:]
    for y in range(height):
        x, end, source, target = spans[y, 0], spans[y, 1], y * width, (top + y) * plane.shape[1] + left
        x = max(0, min(x, width - (end - x + 15) // 16 * 16))  # zeros are quicker than a part of a vector
        while x < end and x + 16 <= width:
            wide = load16(plane, target + x)
            for k in range(len(used)):
                wide = wide + load16(modes, used[k] * height * width + source + x) * w[k]
            store(plane, target + x, wide)
            x += 16
        while x < end and x + 4 <= width:
            narrow = load4(plane, target + x)
            for k in range(len(used)):
                narrow = narrow + load4(modes, used[k] * height * width + source + x) * w[k]
            store(plane, target + x, narrow)
            x += 4
        for last in range(x, end):
            for k in range(len(used)):
                plane[top + y, left + last] += modes[used[k], y, last] * w[k]


# By the identities of their parts, which live as long as the layers that use them.
_JOINED = WeakValueDictionary[tuple[int, ...], Segment]()


def _joined(parts: tuple[Segment, ...]) -> Segment:
    """A call holds several states of an avatar at once, and they share most of their modes."""
    if len(parts) == 1:
        return parts[0]
    if (whole := _JOINED.get(key := tuple(map(id, parts)))) is None:
        planes = zip(*(part.modes for part in parts))
        whole = _JOINED[key] = Segment(parts[0].left, parts[0].top, tuple(map(np.concatenate, planes)))
    return whole


@dataclass(frozen=True)
class Layer:
    """Parameters are the shape modes' weights, then the light modes', then each segment's."""

    reference: np.ndarray  # vertices on the canvas, where textures are free of shape
    rest: np.ndarray  # vertices in the frame when all weights are zero
    triangles: np.ndarray  # int32, far to near
    shape_modes: np.ndarray  # mode x (x, y of each vertex)
    mean: Planes  # signed, and already multiplied by the opacity
    opacity: np.ndarray | None  # None for the room, which hides everything
    segments: tuple[Segment, ...] = ()

    @property
    def canvas(self) -> Size:
        return self.mean[0].shape[1], self.mean[0].shape[0]

    @cached_property
    def texture_modes(self) -> tuple[Segment, ...]:
        return self._light(), *self.segments

    @property
    def parameter_count(self) -> int:
        return len(self.shape_modes) + LIGHT_MODES + sum(map(len, self.segments))

    def extended(self, parameters: np.ndarray, earlier: "Layer") -> np.ndarray:
        """From the parameters of this layer before it gained modes."""
        split, added = len(earlier.shape_modes), len(self.shape_modes) - len(earlier.shape_modes)
        parameters = np.insert(parameters, split, np.zeros(added))
        return np.pad(parameters, (0, self.parameter_count - len(parameters)))

    def vertices(self, parameters: np.ndarray) -> np.ndarray:
        shape = parameters[: len(self.shape_modes)].astype(np.float32)
        return self.rest + (shape @ self.shape_modes).reshape(-1, 2)

    def texture(self, parameters: np.ndarray) -> Planes:
        texture = tuple(plane.copy() for plane in self.mean)
        self.add_modes(texture, parameters[len(self.shape_modes) :])
        return texture

    def add_modes(self, texture: Planes, weights: np.ndarray) -> None:
        for segment, places in self._joined_modes if weights.any() else ():
            segment.add_to(texture, weights[places])

    def release(self) -> None:
        """Frees what drawing has cached, which is as large as the layer. It can still be drawn."""
        for name in ("texture_modes", "_joined_modes"):
            vars(self).pop(name, None)

    @cached_property
    def _joined_modes(self) -> list[tuple[Segment, np.ndarray]]:
        """With their places among the texture modes. Single modes of one box are quicker to add together."""
        groups, start = dict[object, list[tuple[Segment, np.ndarray]]](), 0
        for segment in self.texture_modes:
            key = (segment.left, segment.top, segment.modes[0].shape) if len(segment) == 1 else start
            groups.setdefault(key, []).append((segment, start + np.arange(len(segment))))
            start += len(segment)
        members = (zip(*group) for group in groups.values())
        return [(_joined(segments), np.concatenate(places)) for segments, places in members]

    def draw(
        self, parameters: np.ndarray, size: Size, behind: Planes | None = None, texture: Planes | None = None
    ) -> Planes:
        """The layer as signed planes, over whatever is `behind` it."""
        texture = texture or self.texture(parameters)
        if (
            self._offset is not None
            and self._offset[0] + size[0] <= self.canvas[0]
            and self._offset[1] + size[1] <= self.canvas[1]
        ):
            (left, top), (width, height) = self._offset, size
            windows = (np.s_[top >> s : top + height >> s, left >> s : left + width >> s] for s in (0, 1, 1))
            return tuple(plane[window].copy() for plane, window in zip(texture, windows))
        warp = Warp(self.reference, self.vertices(parameters), self.triangles, size, self.canvas)
        return draw_over(texture, self.opacity, warp, behind)

    @cached_property
    def _offset(self) -> tuple[int, int] | None:
        """Where the frame lies on the canvas, for a room that cannot move: it is cut out, not warped."""
        offsets = self.reference - self.rest
        if len(self.shape_modes) or self.opacity is not None or (offsets != offsets[0]).any():
            return None
        return (int(offsets[0, 0]), int(offsets[0, 1])) if offsets.min() >= 0 and not (offsets % 2).any() else None

    def _light(self) -> Segment:
        """Modes that no enrolment has to show: contrast, brightness and its two slopes, and tint."""
        width, height = self.canvas
        coverage = per_plane(np.ones((height, width), np.float32) if self.opacity is None else self.opacity)
        modes = [np.zeros((LIGHT_MODES, *plane.shape), np.int8) for plane in self.mean]
        for plane, mean in zip(modes, self.mean):
            plane[0] = np.rint(mean).clip(-127, 127)
        modes[0][1] = np.rint(127 * coverage[0])
        modes[0][2] = np.rint(coverage[0] * np.linspace(-127, 127, width))
        modes[0][3] = np.rint(coverage[0] * np.linspace(-127, 127, height)[:, None])
        modes[1][4] = modes[2][5] = np.rint(127 * coverage[1])
        return Segment(0, 0, tuple(modes))
