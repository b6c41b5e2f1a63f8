import cv2
import numpy as np
from lipwire import Picture
from lipwire.apps.bench.calls import as_cropped
from lipwire.apps.bench.detections import Detections
from lipwire.apps.live import capture
from lipwire.apps.live.capture import FileSource, PageSource
from lipwire.apps.live.crop import CroppedSource, CropWindow
from lipwire.apps.media.reader import Recording
from support import likeness, write_clip

SIZE, WHOLE = (960, 720), (0, 0, 960, 720)


def face(x, y, length):
    return np.array([[x - 0.4 * length, y - length / 2], [x + 0.4 * length, y + length / 2]])


def boxes(faces):
    window = CropWindow(SIZE)
    return [window.follow(lambda each=each: each) for each in faces]


def holds(box, points):
    return (points[0] >= box[:2]).all() and (points[1] <= box[2:]).all()


def test_the_window_stays_still_while_a_head_sways():
    faces = [face(500 + 40 * np.sin(n / 9), 300 + 15 * np.cos(n / 7), 130 + 15 * np.sin(n / 20)) for n in range(300)]
    (box,) = set(boxes(faces))
    assert box[3] - box[1] < 400 and abs((box[2] - box[0]) / (box[3] - box[1]) - 4 / 3) < 0.02


def test_it_follows_someone_who_walks_in_a_few_steps_and_never_cuts_their_face():
    faces = [face(150 + 2 * n, 300, 130) for n in range(330)]
    found = boxes(faces)
    assert len(set(found)) <= 5 and all(map(holds, found, faces))


def test_a_large_face_or_none_gets_the_whole_picture():
    assert set(boxes([face(480, 360, 300)] * 50)) == set(boxes([None] * 50)) == {WHOLE}
    lost = boxes([face(480, 360, 130)] * 20 + [None] * 80)
    assert lost[45] != WHOLE == lost[-1]


def test_a_call_and_the_harness_crop_alike(car, tmp_path):
    def from_afar(picture):
        return Picture.from_rgb(cv2.copyMakeBorder(picture.to_rgb(), 40, 104, 120, 56, cv2.BORDER_REPLICATE))

    clip = Recording(write_clip(tmp_path / "far.mkv", map(from_afar, car.part(0, 20).pictures())))
    called = [picture for picture, _ in CroppedSource(FileSource(clip, clip.size)).steps()]
    assert Detections.of(called).face_side > 1.7 * Detections.of_clip(clip).face_side
    assert likeness(as_cropped(clip, tmp_path / "cropped.mkv").clip.pictures(), called) > 40


def test_a_pages_picture_is_decoded_and_cropped_once_however_often_it_is_asked_for(car, monkeypatch):
    monkeypatch.setattr(capture, "CAMERA_TIMEOUT", 60)
    page = PageSource((176, 144), full=True)
    steps, shown = CroppedSource(page).steps(), []
    for picture in car.part(0, 2).pictures():
        page.take(b"V" + cv2.imencode(".jpg", picture.to_rgb()[..., ::-1])[1].tobytes())
        shown += [next(steps)[0], next(steps)[0]]
    assert shown[0] is shown[1] is not shown[2] is shown[3] and shown[3].size == page.size
