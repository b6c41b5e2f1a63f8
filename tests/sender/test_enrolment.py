import av
import numpy as np
import pytest
from lipwire.apps.bench.detections import Detections
from lipwire.apps.bench.ours import Subject
from lipwire.apps.bench.speech_studies import voice
from lipwire.apps.media.reader import Recording
from lipwire.apps.media.stills import read_still
from lipwire.apps.offline.enrolling import enrol, enrol_clips
from lipwire.apps.offline.saying import talking
from lipwire.codec.speech.visemes import phone_named
from lipwire.sender.learning.shape_modes import principal_shapes
from lipwire.sender.tracking.face_points import at, face_width, lip_opening
from PIL import Image
from support import drifting, likeness, refusal, run, write_clip


@pytest.fixture(scope="module")
def portrait(studio, tmp_path_factory):
    path = tmp_path_factory.mktemp("stills") / "portrait.png"
    Image.fromarray(next(studio.pictures()).to_rgb()).save(path)
    return path


@pytest.fixture(scope="module")
def portrait_avatar(portrait):
    return enrol([portrait]).avatar


def openings(avatar, expression=None):
    """On P and on AA."""
    phones = np.repeat([phone_named(name) for name in ("SIL", "AA", "P", "AA", "SIL")], 16)
    faces = list(Detections.of(talking(avatar, phones, expression)).faces())
    return lip_opening(faces[10]), lip_opening(faces[6])


def test_a_portrait_is_small_and_shuts_its_lips_on_p(portrait_avatar):
    shut, wide = openings(portrait_avatar)
    assert portrait_avatar.tier_ends[0] < 15_000  # about 7 s of a first call
    assert len(bytes(portrait_avatar)) < 100_000 and shut < 0.012 and wide > 0.04


def test_an_expression_changes_the_face_and_keeps_the_speech(portrait_avatar):
    rest = np.full(4, phone_named("SIL"))
    plain, happy = (next(Detections.of(talking(portrait_avatar, rest, name)).faces()) for name in (None, "happy"))
    assert ((plain - happy)[at([61, 291]), 1] > 0.01 * face_width(plain)).all()  # the corners rise
    shut, wide = openings(portrait_avatar, "happy")
    assert wide > shut + 0.02


def test_voice_mode_follows_the_real_lips(studio, studio_avatar, portrait_avatar):
    detections = Detections.of(studio.pictures())
    for avatar, least in ((studio_avatar, 0.62), (portrait_avatar, 0.55)):
        scores = voice(Subject(studio, detections, bytes(avatar)))
        assert scores["lip_correlation"] > least and abs(scores["lip_lag"]) <= 1 and scores["peak_bitrate"] <= 10_000


def test_key_pictures_make_a_talking_avatar(footage):
    made = enrol_clips([Recording(path) for path in sorted((footage / "studio/enroll").glob("*.mpg"))[::12]], "keys")
    shut, wide = openings(made.avatar)
    assert "key pictures" in made.method and wide > shut + 0.015


def test_a_folder_of_mouth_shapes_makes_a_talking_avatar(studio, tmp_path):
    for number, picture in enumerate(list(studio.part(16, 48).pictures())[::4]):
        Image.fromarray(picture.to_rgb()).save(tmp_path / f"{number}.png")
    made = enrol([tmp_path])
    shut, wide = openings(made.avatar)
    assert made.method == "8 key pictures" and wide > shut + 0.015


def test_stills_as_people_save_them_read_alike(portrait, tmp_path):
    image = Image.open(portrait)
    exif = Image.Exif()
    exif[0x0112] = 6
    image.rotate(90, expand=True).save(tmp_path / "turned.JPG", exif=exif, quality=97)
    image.convert("RGBA").save(tmp_path / "alpha.png")
    image.convert("L").save(tmp_path / "grey.png")
    Image.fromarray(np.asarray(image.convert("L")).astype(np.uint16) * 257).save(tmp_path / "deep.png")
    image.save(tmp_path / "a.webp", quality=95)
    for path in tmp_path.iterdir():
        assert likeness([read_still(path)], [read_still(portrait)]) > 38, path.name


def test_a_48_megapixel_picture_enrols(portrait, tmp_path):
    Image.open(portrait).resize((7760, 6208)).save(tmp_path / "huge.jpg")
    assert max(enrol([tmp_path / "huge.jpg"]).avatar.size) <= 640


def test_unusable_sources_are_explained(capsys, portrait, tmp_path):
    face, output = np.asarray(Image.open(portrait)), tmp_path / "me.avatar"
    Image.fromarray(np.hstack([face, face])).save(tmp_path / "two.png")
    Image.fromarray(drifting(0).to_rgb()).save(tmp_path / "none.png")
    write_clip(tmp_path / "empty.mkv", map(drifting, range(12)))
    for name, words in (("two.png", "several faces"), ("none.png", "no face"), ("empty.mkv", "no face")):
        assert words in refusal(capsys, "enroll", tmp_path / name, "-o", output)
    assert not output.exists()


def test_poor_footage_gets_advice_and_other_files_are_passed_over(capsys, studio, tmp_path):
    first = next(studio.pictures())
    write_clip(tmp_path / "dark.mkv", [first._replace(y=first.y // 4 + 12)] * 10)
    (tmp_path / "notes.txt").write_text("not footage " * 500)
    status, _, advice = run(capsys, "enroll", tmp_path, "-o", tmp_path / "me.avatar")
    assert status == 0 and "dark" in advice and "mouth never opened" in advice


def test_say_marks_its_output_and_refuses_empty_text(capsys, studio_avatar_file, tmp_path):
    command = "-a", studio_avatar_file, "-o", tmp_path / "said.mp4"
    assert run(capsys, "say", "Café <b>42</b>", *command)[0] == 0
    with av.open(tmp_path / "said.mp4") as file:
        assert "Synthetic" in file.metadata["comment"] and file.streams.audio and file.duration > 1e6
    assert "empty" in refusal(capsys, "say", " ", *command)


def test_shape_modes_come_from_a_covariance_that_rounding_has_left_indefinite():
    moves = np.random.default_rng(0).normal(0, 30, (3, 600)).astype(np.float32)
    covariance = moves.T @ moves - np.float32(0.01) * np.eye(600, dtype=np.float32)
    modes = principal_shapes(covariance, np.eye(600), 3)
    assert np.allclose(modes.T @ modes, covariance, atol=0.5)
