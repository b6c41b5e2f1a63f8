"""A quick turn is no change of person."""

from dataclasses import replace

import pytest
from lipwire.apps.bench.simulated_call import CallSettings, SimulatedCall
from lipwire.sender.analysis import Analyser
from lipwire.sender.avatars.schedule import Schedule
from lipwire.sender.drawing_check import Fault
from lipwire.sender.tracking.model_coder import ModelCoder


@pytest.mark.parametrize(("breaks", "fault"), [(0, Fault.POSE), (1, Fault.PERSON)])
def test_a_bad_drawing_is_of_another_person_only_after_a_break(studio, studio_avatar, monkeypatch, breaks, fault):
    analyser, coder = Analyser(True, whole_picture=False), ModelCoder(studio_avatar, studio.size)
    analyser.add(next(studio.pictures()), None)
    frame = analyser.fit(coder, afresh=True)
    assert analyser.measure(frame, coder).fault is Fault.NONE
    monkeypatch.setattr("lipwire.sender.drawing_check.MOST_MISMATCH", -1)
    monkeypatch.setattr("lipwire.sender.drawing_check.OWN_SKIN", 2)
    assert analyser.measure(replace(frame, run=frame.run + breaks), coder).fault is fault


def test_breaks_in_the_track_do_not_delay_a_first_looks_learning(studio, monkeypatch):
    observe, packets = Schedule.observe, []

    def first_round(broken):
        def observed(schedule, seen):
            growth = schedule.growth(False)
            if broken and growth.is_starting and growth.youth:
                seen = replace(seen, frames=[replace(frame, run=100 + seen.index) for frame in seen.frames])
            if (step := observe(schedule, seen)) and step.price is not None:
                packets.append(seen.index)
            return step

        packets.clear()
        monkeypatch.setattr(Schedule, "observe", observed)
        list(SimulatedCall(studio.part(0, 125), None, CallSettings(16_000)).spans())
        return packets[:1]

    assert first_round(broken=True) == first_round(broken=False) != []
