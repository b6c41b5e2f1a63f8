"""Stills of a call at full size, a sheet for each minute."""

from pathlib import Path

import cv2
import numpy as np

from ...codec.picture import Picture
from ..system.files import write_file
from .showcase import captioned

ROWS, MOST_SECONDS_APART = 12, 5


class Sheets:
    def __init__(self, stem: Path, captions: list[str], frame_rate: float, frames: int) -> None:
        self._stem, self._captions, self._frame_rate = stem, captions, frame_rate
        self._apart = round(frame_rate * min(max(frames // round(ROWS * frame_rate), 1), MOST_SECONDS_APART))
        self._rows, self._count = list[np.ndarray](), 0
        self.names: list[str] = []

    def add(self, pictures: tuple[Picture, ...]) -> None:
        number, self._count = self._count, self._count + 1
        if number % self._apart == self._apart // 2:
            captions = [f"{self._captions[0]}, {number / self._frame_rate:.1f} s", *self._captions[1:]]
            self._rows.append(np.hstack([captioned(*each).to_rgb() for each in zip(captions, pictures)]))
        if len(self._rows) == ROWS:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            self.names.append(f"{self._stem.name}-sheet-{len(self.names) + 1}.png")
            sheet = cv2.imencode(".png", np.vstack(self._rows)[..., ::-1])[1]
            write_file(self._stem.with_name(self.names[-1]), sheet.tobytes())
            self._rows.clear()
