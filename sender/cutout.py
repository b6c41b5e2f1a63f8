"""Frames a signer, cuts them out, and keeps the detail for their hands and face."""

import cv2
import numpy as np

from ..codec.framing import BACKDROP, KEY_DISTANCES, from_backdrop, window_box
from ..codec.patches import mask_grid
from ..codec.picture import Picture, Size, crop, per_plane, resize
from ..protocol.packet import VIEW_UNITS, View
from .vision import FaceFinder, HandFinder, Matter

# The signing space in face widths from the face's middle: above, below, and to each side.
ABOVE, BELOW, BESIDE = 1.5, 4.8, 3.6
HAND_PERIOD, FACE_PERIOD = 2, 6  # frames
HAND_MEMORY = 6  # frames for which a hand that was lost is still kept
BODY_BLUR = 1.6  # pixels
SKIN_DISTANCE = 9.0  # in the U-V plane


class Cutout:
    def __init__(self, size: Size, coded: Size) -> None:
        self._size, self._coded = size, coded
        self._faces, self._hands, self._matter = FaceFinder(), HandFinder(), Matter()
        self._frame = self._misfits = 0
        self._face: np.ndarray | None = None  # in the source
        self._recent_hands: list[tuple[int, np.ndarray]] = []
        self._matte: np.ndarray | None = None
        self._last: Picture | None = None
        self._framed = False
        self.window = View().window

    def cut(self, source: Picture, may_move: bool) -> tuple[Picture, np.ndarray]:
        """The picture to code, and the mask cells that hold a hand."""
        source = resize(source, self._size)
        if self._frame % FACE_PERIOD == 0:
            self._face = self._faces.find(source) if self._frame else self._faces.find_afresh(source)
            self._misfits = self._misfits + 1 if self._face is not None and not self._holds(self._face) else 0
        if may_move and self._face is not None and (not self._framed or self._misfits > 2):
            self._move_to(self._face)
        box = window_box(View(0, self.window), self._size)
        picture = resize(crop(source, box), self._coded)
        if self._frame % HAND_PERIOD == 0:
            self._recent_hands += [(self._frame, hand) for hand in self._hands.find(picture)]
        self._recent_hands = [(at, hand) for at, hand in self._recent_hands if self._frame - at < HAND_MEMORY]
        self._frame += 1
        face = None
        if self._face is not None:
            face = (self._face[:, :2] - box[:2]) * self._coded / (np.array(box[2:]) - box[:2])
        hands = self._region([hand for _, hand in self._recent_hands], 0.05)
        opacity, skin = self._opacity(picture, face, hands)
        vital = np.maximum.reduce([hands, skin, self._region([] if face is None else [face], 0.02)])
        cells = cv2.resize(hands, mask_grid(self._coded), interpolation=cv2.INTER_AREA) > 0.05
        return _composed(picture, opacity, cv2.blur(vital, (9, 9))), cells

    def _space(self, face: np.ndarray) -> np.ndarray:
        """The signing space, in the coded shape as far as the frame allows, as shares of the frame."""
        (x, y), width = face[:, :2].mean(0), float(np.ptp(face[:, 0]))
        aspect, size = self._coded[0] / self._coded[1], np.array(self._size)
        height = max((ABOVE + BELOW) * width, 2 * BESIDE * width / aspect, self._coded[1])
        extent = np.minimum([height * aspect, height], size)
        # A frame that the space nearly fills is kept whole: a hand may be anywhere in it.
        extent = np.where(extent > 0.85 * size, size, extent)
        corner = np.clip([x - extent[0] / 2, y - extent[1] * ABOVE / (ABOVE + BELOW)], 0, size - extent)
        return np.concatenate([corner / size, (corner + extent) / size])

    def _holds(self, face: np.ndarray) -> bool:
        window = np.array(self.window) / VIEW_UNITS
        return bool(np.abs(self._space(face) - window).max() < 0.2 * (window[3] - window[1]))

    def _move_to(self, face: np.ndarray) -> None:
        left, top, right, bottom = (int(edge) for edge in np.rint(self._space(face) * VIEW_UNITS))
        self.window, self._framed, self._misfits = (left, top, right, bottom), True, 0
        self._recent_hands, self._matte, self._last = [], None, None

    def _region(self, shapes: list[np.ndarray], margin: float) -> np.ndarray:
        region = np.zeros(self._coded[::-1], np.uint8)
        for points in shapes:
            hull = cv2.convexHull(np.rint(points).astype(np.int32))
            cv2.fillConvexPoly(region, hull, 1)
            cv2.polylines(region, [hull], True, 1, max(1, int(2 * margin * self._coded[1])))
        return region.astype(np.float32)

    def _opacity(self, picture: Picture, face: np.ndarray | None, hands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And where moving skin is. The matte alone loses fingers, so hands and moving skin are added."""
        matte = self._matter.matte(picture).astype(np.float32) / 255
        change = cv2.blur(cv2.absdiff(picture.y, (self._last or picture).y), (7, 7))
        moving = cv2.dilate((change > 4).astype(np.float32), np.ones((9, 9), np.uint8))
        if self._matte is not None:  # steady where the picture is, since a flickering edge costs bits
            matte = self._matte + (0.15 + 0.85 * moving) * (matte - self._matte)
        self._matte, self._last = matte, picture
        person = (matte > 0.4).astype(np.float32)
        skin = np.zeros_like(matte)
        if face is not None:
            x, y = (face.clip(0, np.array(self._coded) - 1) // 2).astype(int).T
            offsets = (plane - np.float32(np.median(plane[y, x])) for plane in picture[1:])
            like_face = cv2.resize(cv2.magnitude(*offsets), self._coded) < SKIN_DISTANCE
            near = cv2.dilate(np.maximum(person, hands), np.ones((25, 25), np.uint8))
            skin = cv2.morphologyEx(like_face * np.maximum(moving, hands) * near, cv2.MORPH_OPEN, np.ones((2, 2)))
        fingers = np.zeros(matte.shape, np.uint8)
        for at, hand in self._recent_hands:
            if self._frame - at <= HAND_PERIOD:
                HandFinder.draw(fingers, hand)
        solid = np.maximum(np.maximum(person, skin), fingers)
        opacity = cv2.blur(cv2.dilate(solid, np.ones((5, 5), np.uint8)), (5, 5))
        return opacity * _not_screen(picture, opacity), cv2.dilate(skin, np.ones((7, 7), np.uint8))


def _not_screen(picture: Picture, opacity: np.ndarray) -> np.ndarray | float:
    """0 on a green or blue screen, if there is one: it gives a finer edge than any matte."""
    room = opacity[::2, ::2] < 0.01
    if room.mean() < 0.05:
        return 1.0
    u, v = (np.float32(np.median(plane[room])) for plane in picture[1:])
    strength = float(np.hypot(u - 128, v - 128))
    if strength < 25 or v > 122:
        return 1.0
    distance = cv2.resize(cv2.magnitude(picture.u - u, picture.v - v), picture.size)
    return (distance / (0.25 * strength) - 1).clip(0, 1)


def _composed(picture: Picture, opacity: np.ndarray, vital: np.ndarray) -> Picture:
    # Clothes of the backdrop's colour are greyed, or the receiver would key them out.
    colourful = (from_backdrop(picture) / (KEY_DISTANCES[1] + 10)).clip(0, 1) ** 3
    planes = []
    for index, (plane, solid, sharp) in enumerate(zip(picture, per_plane(opacity), per_plane(vital))):
        level = plane.astype(np.float32)
        if index:
            level = 128 + (level - 128) * colourful
        soft = cv2.GaussianBlur(level, (0, 0), BODY_BLUR / (2 if index else 1))
        level = soft + sharp * (level - soft)
        planes.append(cv2.convertScaleAbs(BACKDROP[index] + solid * (level - BACKDROP[index])))
    return Picture(*planes)
