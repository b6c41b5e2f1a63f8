"""A fit that has slipped is replaced, and a good one is not."""

from dataclasses import replace

import numpy as np
from lipwire.sender.analysis import Analyser
from lipwire.sender.tracking.model_coder import ModelCoder


def test_a_fit_that_has_slipped_is_made_afresh_within_its_packet(car, car_avatar):
    analyser, coder, errors = Analyser(True, whole_picture=False), ModelCoder(car_avatar, car.size), []
    for number, picture in enumerate(car.part(0, 2).pictures()):
        analyser.add(picture, None)
        frame = analyser.fit(coder, afresh=not number)
        if number:
            frame = replace(frame, fit=replace(frame.fit, sent=frame.fit.sent + 150))
            assert analyser.measure(frame, coder).quality.squared_error > 3 * errors[0]
        frame, measures = analyser.best_fit(frame, coder)
        errors.append(measures.quality.squared_error)
    assert errors[1] < 1.3 * errors[0] and frame.weights is frame.fit.sent


def test_a_fresh_fit_that_is_no_better_leaves_the_tracker_where_it_was(car, car_avatar):
    analyser, coder = Analyser(True, whole_picture=False), ModelCoder(car_avatar, car.size)
    for number, picture in enumerate(car.part(0, 6).pictures()):
        analyser.add(picture, None)
        frame = analyser.fit(coder, afresh=not number)
    before, error = coder.tracker.parameters.copy(), analyser.measure(frame, coder).quality.squared_error
    assert coder.fit_better(frame.picture, frame.face, 0.5 * error) is None
    assert np.array_equal(coder.tracker.parameters, before)
    assert coder.fit_better(frame.picture, frame.face, 2 * error) is not None
    assert not np.array_equal(coder.tracker.parameters, before)
