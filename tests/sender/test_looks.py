"""The first increment of an avatar, and of a look on an old one."""

import numpy as np
from lipwire import Avatar
from lipwire.apps.media.reader import Recording
from lipwire.codec.picture import Picture, unsigned
from lipwire.protocol.container import write_chunks
from lipwire.sender.avatars.looks import new_look
from lipwire.sender.learning.first_picture import for_new_person
from lipwire.sender.learning.mesh import build_mesh
from lipwire.sender.learning.shots import Shot
from lipwire.sender.tracking.face_points import OVAL, at, on_mesh, yaw
from lipwire.sender.tracking.vision import FaceFinder, Segmenter
from support import likeness


def shot_of(picture):
    return Shot(picture, on_mesh(FaceFinder().find_afresh(picture)), Segmenter().matte(picture))


def test_a_turned_face_has_cheeks_of_equal_width_on_the_canvas(footage):
    shot = shot_of(next(Recording(footage / "long/lecture.mkv").part(20, 21).pictures()))
    mesh = build_mesh(shot.face, shot.matte, 0.07, 0.2)
    seen, canvas = (np.abs(each[at([234, 454]), 0] - each[at([4]), 0]) for each in (mesh.rest, mesh.reference))
    assert abs(yaw(shot.face)) > 12 and seen.max() > 1.7 * seen.min() and canvas.max() < 1.3 * canvas.min()


def test_a_first_picture_leaves_little_of_the_persons_outline_on_a_plain_wall(footage):
    shot = shot_of(next(Recording(footage / "long/lecture.mkv").pictures()))
    shot = shot_of(shot.picture._replace(y=np.where(shot.matte > 128, shot.picture.y, np.uint8(150))))
    with_margin, without = new_look(shot, None, None, 2600, True).chunks, for_new_person(shot, None, 2600)
    rooms = [Avatar.grown(None, made).model.room.layer for made in (with_margin, without)]
    lumas = [unsigned(room.draw(np.zeros(room.parameter_count), shot.picture.size)).y for room in rooms]
    faint, plain = (np.percentile(np.abs(luma - 150.0), 99.5) for luma in lumas)
    assert faint <= 4 and faint < 0.7 * plain


def test_a_look_of_a_kilobyte_keeps_the_old_head_in_todays_light_and_so_does_the_next(studio, studio_avatar):
    picture, avatar = next(studio.pictures()), studio_avatar
    for light in (-25, 20):
        shot = shot_of(Picture((picture.y + float(light)).clip(0, 255).astype(np.uint8), picture.v, picture.v))
        step = new_look(shot, None, avatar, 1000, anyone=False)
        drawn = unsigned(step.coder.draw(step.coder.fit_afresh(shot.picture, shot.face).sent))
        (left, top), (right, bottom) = (f(shot.face[at(OVAL), :2], 0).astype(int) for f in (np.min, np.max))
        faces = ([each._replace(y=each.y[top:bottom, left:right])] for each in (shot.picture, drawn))
        assert len(write_chunks(step.chunks)) < 1250 and likeness(*faces) > 31
        avatar = Avatar(bytes(step.coder.avatar))
        assert np.array_equal(avatar.model.person.layer.mean[0], step.coder.avatar.model.person.layer.mean[0])
