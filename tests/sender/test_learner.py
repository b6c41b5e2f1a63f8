import numpy as np
from lipwire import Avatar
from lipwire.codec.model.warp import areas
from lipwire.protocol.container import Kind
from lipwire.sender.learning import learner
from lipwire.sender.learning.mesh import build_mesh, lid_drop
from lipwire.sender.tracking.face_points import LID_CREASES, LOWER_LIDS, at, on_mesh
from lipwire.sender.tracking.model_coder import ModelCoder
from lipwire.sender.tracking.vision import FaceFinder, Segmenter


def test_a_full_avatar_retires_a_mode_for_one_that_pays_more(car, car_avatar, monkeypatch):
    """A spot comes and goes on the forehead."""
    monkeypatch.setattr(learner, "MAX_MODES", 0)
    finder, seen, (y, x) = FaceFinder(), [], np.indices(car.size[::-1])
    for number, picture in enumerate(car.part(0, 24).pictures()):
        face = on_mesh(finder.find_afresh(picture))
        across, down = face[at([10, 168]), :2].mean(0)
        spot = 60 * (number % 3 == 0) * (np.hypot(x - across, y - down) < 4)
        seen.append(learner.Seen(picture._replace(y=(picture.y - spot).clip(0).astype(np.uint8)), face))
    old = ModelCoder(car_avatar, car.size)
    student = learner.Learner(old, Segmenter(), len(seen))
    steps = [student.step(learner.Lesson(each, [], None, 3000, 20)) for each in (seen, [], [])]
    kinds, new = {chunk.kind for step in steps if step for chunk in step.chunks}, student.coder
    assert Kind.REPLACEMENT in kinds and new.avatar.model.weight_count == car_avatar.model.weight_count

    def spot_drawn(coder):
        lumas = [coder.draw(coder.fit_afresh(each.picture, each.face).sent)[0] for each in seen[21:23]]
        places = [np.rint(each.face[at([10, 168]), 1::-1].mean(0)).astype(int) for each in seen[21:23]]
        return lumas[1][*places[1]] - lumas[0][*places[0]]

    assert spot_drawn(old) < 25 and spot_drawn(ModelCoder(Avatar(bytes(new.avatar)), car.size)) > 40


def test_a_blink_does_not_stretch_the_lids_of_wide_open_eyes_into_streaks(car):
    picture = next(iter(car.pictures()))
    face = 4 * on_mesh(FaceFinder().find_afresh(picture))
    face[at(LID_CREASES), :2] = (face[at([160, 159, 387, 386]), :2] + face[at([159, 157, 386, 384]), :2]) / 2 - (0, 1)
    mesh = build_mesh(face, Segmenter().matte(picture, tuple(4 * side for side in car.size)), 0.07, 0.2)
    creases, lids = (np.isin(mesh.triangles, at(each)).any(1) for each in (LID_CREASES, LOWER_LIDS))
    shut = areas(mesh.rest + lid_drop(mesh.rest), mesh.triangles)
    assert not (creases & lids).any() and (shut / areas(mesh.reference, mesh.triangles)).max() < 4
