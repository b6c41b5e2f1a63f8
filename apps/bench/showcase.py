"""Side-by-side video, and the frames for the equivalence test."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import cv2
import numpy as np

from ...codec.picture import Picture, fitted_size, resize
from ..media.reader import Recording
from ..media.writer import video_file
from ..system.files import write_file

PANEL_PIXELS = 512 * 512
CAPTION_HEIGHT = 28
SHEET_COLUMNS, SHEET_ROWS = 10, 8


def captioned(caption: str, picture: Picture) -> Picture:
    planes = zip(picture, (16, 128, 128), (0, 1, 1))
    panel = Picture(*(np.pad(p, ((CAPTION_HEIGHT >> s, 0), (0, 0)), constant_values=level) for p, level, s in planes))
    cv2.putText(panel.y, caption, (6, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 235, 1, cv2.LINE_AA)
    return panel


def side_by_side(captions: list[str], pictures: Iterable[Picture]) -> Picture:
    panels = []
    for caption, picture in zip(captions, pictures):
        scale = max(1, 360 // picture.size[0])
        size = fitted_size((scale * picture.size[0], scale * picture.size[1]), PANEL_PIXELS, 720)
        panels.append(captioned(caption, resize(picture, size)))
    return Picture(*map(np.hstack, zip(*panels)))


def write_comparison(
    path: Path,
    clip: Recording,
    columns: dict[str, Iterator[Picture]],
    sound: np.ndarray | None = None,
    each_row: Callable[[tuple[Picture, ...]], None] = lambda _: None,
) -> None:
    rows = zip(*columns.values())
    first = next(rows)
    with video_file(path, side_by_side(list(columns), first).size, clip.frame_rate, sound is not None) as writer:
        writer.add_sound(sound)
        for pictures in chain([first], rows):
            each_row(pictures)
            writer.add_picture(side_by_side(list(columns), pictures))


def write_sheet(path: Path, pictures: Iterable[Picture]) -> dict[str, int]:
    """The first frames in a grid, which a page can play with no server. Returns its layout."""
    tiles = [
        resize(p, fitted_size(p.size, PANEL_PIXELS, 512)).to_rgb() for p in islice(pictures, SHEET_COLUMNS * SHEET_ROWS)
    ]
    layout = {"frames": len(tiles), "columns": SHEET_COLUMNS, "width": tiles[0].shape[1], "height": tiles[0].shape[0]}
    tiles += [0 * tiles[0]] * (-len(tiles) % SHEET_COLUMNS)
    sheet = np.vstack([np.hstack(tiles[at : at + SHEET_COLUMNS]) for at in range(0, len(tiles), SHEET_COLUMNS)])
    write_file(path, cv2.imencode(".jpg", sheet[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 96])[1].tobytes())
    return layout
