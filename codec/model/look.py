"""A look: the person and their room as they were in one sitting. An avatar's modes serve all of its looks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ...protocol.container import Chunk
from ..picture import Box, Planes, Size, per_plane
from .chunks import PERSON
from .combined import Model
from .layer import Layer
from .model_reader import ModelReader
from .refinable import LEVELS_PER_GREY, LEVELS_PER_OPACITY, Refinable
from .warp import Warp

ROOM_PICTURE, MEAN_PICTURE, OPACITY_PICTURE = PICTURES = range(3)
# A mean of many shots, resampled twice, has at most nine tenths of the camera's finest detail. This gives it back.
USUAL_SHARPNESS, CHROMA_SHARPNESS, MAX_SHARPNESS = 3, 6, 20  # in tenths
_SOFTENING = np.array([1, 3, 1], np.float32) / 5


def room_behind(room: Layer, person: Layer, size: tuple[int, int]) -> Planes:
    """On the person's canvas, when both are at rest."""
    plate = room.draw(np.zeros(room.parameter_count, np.float32), size)
    return Warp(person.rest, person.reference, person.triangles, person.canvas).planes(plate, None)


def oval_mask(box: Box, size: Size) -> np.ndarray:
    """1 inside the ellipse that fills the box, fading across its edge over an eighth of its radius."""
    across, down = ((2 * np.arange(side) - box[n] - box[n + 2]) / (box[n + 2] - box[n]) for n, side in enumerate(size))
    return (0.5 + 8 * (1 - np.hypot(across, down[:, None]))).clip(0, 1).astype(np.float32)


@dataclass(frozen=True)
class Start:
    """The avatar's base, after the chunks of version 2 with which a look begins."""

    chunks: tuple[Chunk, ...]
    reader: ModelReader
    kept: "tuple[Start, Box] | None" = None  # the base, and the box round the part of its person that stays

    @cached_property
    def model(self) -> Model:
        model, layer = self._own_model, self._own_model.person.layer
        mean = self._mixed(layer.mean, lambda base: base.model.person.layer.mean)
        (opacity,) = self._mixed((layer.opacity,), lambda base: (base.model.person.layer.opacity,))
        return replace(model, person=replace(model.person, layer=replace(layer, mean=mean, opacity=opacity)))

    @cached_property
    def colours(self) -> Planes:
        """The mean texture before it was multiplied by the opacity."""
        model, person = self._own_model, self._own_model.person.layer
        assert person.opacity is not None
        parts = zip(person.mean, per_plane(person.opacity), room_behind(model.room.layer, person, model.size))
        return self._mixed(tuple(mean + (1 - a) * back for mean, a, back in parts), lambda base: base.colours)

    @cached_property
    def _own_model(self) -> Model:
        return self.reader.model()

    def _mixed(self, own: tuple, planes_of: Callable[["Start"], tuple]) -> Planes:
        if self.kept is None:
            return own
        # Hair that is no longer there is left out.
        person = self._own_model.person.layer
        assert person.opacity is not None
        masks = per_plane(oval_mask(self.kept[1], person.canvas) * (2 * person.opacity).clip(0, 1))
        return tuple(new + mask * (old - new) for new, old, mask in zip(own, planes_of(self.kept[0]), masks))


@dataclass(frozen=True)
class Framing:
    """Shows a look as a camera does that has been moved, zoomed or cropped."""

    size: Size
    scale: float
    shift: tuple[int, int]

    def of(self, layer: Layer) -> Layer:
        scale = np.float32(self.scale)
        rest = scale * layer.rest + np.array(self.shift, np.float32)
        return replace(layer, rest=rest, shape_modes=scale * layer.shape_modes)


@dataclass(frozen=True)
class Look:
    start: Start
    refined: tuple[Refinable | None, ...] = (None, None, None)  # what is added to each of PICTURES
    framing: Framing | None = None
    sharpness: int = USUAL_SHARPNESS  # of the mean's luma

    @property
    def size(self) -> Size:
        return self.framing.size if self.framing else self.start.model.size

    @property
    def scale(self) -> float:
        """Of the person in the frame, against the canvas."""
        return self.start.reader.layers[PERSON].scale * (self.framing.scale if self.framing else 1)

    def framed(self, layer: Layer) -> Layer:
        return self.framing.of(layer) if self.framing else layer

    def picture(self, which: int) -> Refinable:
        room, person = (layer.canvas for layer in self.start.reader.layers)
        if which == OPACITY_PICTURE:
            return self.refined[which] or Refinable.empty((person[0] // 2, person[1] // 2), 1)
        return self.refined[which] or Refinable.empty(room if which == ROOM_PICTURE else person)

    def with_picture(self, which: int, picture: Refinable) -> "Look":
        return replace(self, refined=tuple(picture if n == which else old for n, old in enumerate(self.refined)))

    def refined_inside(self, box: Box) -> tuple[Refinable | None, ...]:
        """What has been added to the person, without the coefficients that lie outside a box's ellipse."""
        mean, opacity = self.refined[MEAN_PICTURE], self.refined[OPACITY_PICTURE]
        return None, mean and mean.inside(box, 0), opacity and opacity.inside(box, 1)

    @cached_property
    def room(self) -> Layer:
        layer, added = self.framed(self.start.model.room.layer), self.refined[ROOM_PICTURE]
        if added is None:
            return layer
        return replace(layer, mean=tuple(old + new / LEVELS_PER_GREY for old, new in zip(layer.mean, added.planes)))

    @property
    def colours(self) -> Planes:
        """The mean texture before it is multiplied by the opacity."""
        if (added := self.refined[MEAN_PICTURE]) is None:
            return self.start.colours
        return tuple(old + new / LEVELS_PER_GREY for old, new in zip(self.start.colours, added.planes))

    @cached_property
    def person(self) -> Layer:
        parts = zip(self.soft_person.mean, (self.sharpness, CHROMA_SHARPNESS, CHROMA_SHARPNESS), self.details())
        return replace(self.soft_person, mean=tuple(plane + tenths / 10 * detail for plane, tenths, detail in parts))

    def details(self) -> Planes:
        """What sharpening adds more of."""
        layer = self.soft_person
        assert layer.opacity is not None
        parts = zip(layer.mean, per_plane(cv2.erode(layer.opacity, np.ones((3, 3), np.uint8))))
        return tuple(solid * (plane - cv2.sepFilter2D(plane, -1, _SOFTENING, _SOFTENING)) for plane, solid in parts)

    @cached_property
    def soft_person(self) -> Layer:
        layer, (_, colours, opacities) = self.framed(self.start.model.person.layer), self.refined
        mean, opacity = layer.mean, layer.opacity
        assert opacity is not None
        if opacities:
            opacity, before = (
                (opacity + cv2.resize(opacities.planes[0], layer.canvas) / LEVELS_PER_OPACITY).clip(0, 1),
                opacity,
            )
            # Where the opacity falls, the first picture fades with it. Otherwise a ghost would stay that no
            # refinement could reach.
            kept, gained = (opacity + 1e-3) / (np.maximum(opacity, before) + 1e-3), (opacity - before).clip(0)
            parts = zip(mean, per_plane(kept), per_plane(gained), self.start.colours)
            mean = tuple(old * part + a * new for old, part, a, new in parts)
        if colours:
            mean = tuple(
                old + a * new for old, a, new in zip(mean, per_plane(opacity / LEVELS_PER_GREY), colours.planes)
            )
        return replace(layer, mean=mean, opacity=opacity)
