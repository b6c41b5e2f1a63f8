import numpy as np
import pytest
from lips import spoken
from lipwire import Avatar, LipwireError
from lipwire.apps.bench.simulated_call import CallSettings, SimulatedCall
from lipwire.apps.media.reader import Recording
from lipwire.codec.speech.levels import LevelMeter
from lipwire.codec.speech.trajectory import by_dominance
from lipwire.sender.learning.speech.sync import picture_lead
from lipwire.sender.learning.speech.templates import viseme_amounts
from lipwire.sender.speech.espeak import speak
from lipwire.sender.speech.scripts import voice_for
from support import write_clip


def noises():
    chance, time = np.random.default_rng(0), np.arange(64_000) / 16000
    notes = 220 * 2 ** (np.array([0, 4, 7, 12, 9, 5, 2, 7] * 2)[(4 * time).astype(int)] / 12)
    music = sum(np.sin(2 * np.pi * k * notes * time) / k for k in range(1, 7)) * np.exp(-8 * (time % 0.25)) / 5
    typing = chance.normal(0, 0.3, len(time)) * np.exp(-150 * (time % 0.17))
    return chance.normal(0, 0.1, len(time)), music, typing


def test_noise_music_and_typing_leave_the_lips_shut(car_avatar, words):
    rest = np.nanmedian(spoken(np.zeros(16000), car_avatar))
    moved = [np.nanmax(spoken(noise, car_avatar)) - rest for noise in noises()]
    assert max(moved) < 0.015 < np.nanmax(spoken(words, car_avatar)) - rest, moved


@pytest.mark.parametrize("lead", [-12, 0, 25])
def test_a_cameras_offset_is_found(lead):
    sound, phones = speak("Most people make a few mistakes, but many of them would rather not say so. " * 2, "en-us")
    gap = by_dominance(viseme_amounts()[:, :1], phones)[:, 0]
    assert picture_lead([(np.roll(gap, -lead), phones, LevelMeter().of(sound))]) == pytest.approx(lead, abs=1)
    assert picture_lead([(np.random.default_rng(0).normal(size=len(gap)), phones, LevelMeter().of(sound))]) == 0


def test_a_first_call_learns_to_talk(car, words, tmp_path):
    pictures = list(car.part(0, 40).pictures())
    pictures = (pictures + pictures[::-1]) * 6
    clip = Recording(write_clip(tmp_path / "a.mkv", pictures, np.resize(words, 640 * len(pictures))))
    call = SimulatedCall(clip, None, CallSettings())
    call.camera_off_at = 14
    last = [frame for span in call.spans() for frame in span.frames][-25:]
    assert {frame.origin for frame in last} == {"synthesised"} and len(
        {frame.picture.y.tobytes() for frame in last}
    ) > 20
    assert Avatar(call.far_kept.received[-1]).speech.network


@pytest.mark.parametrize(
    ("text", "voice"),
    [("Hello", "en-us"), ("Привет, Tom", "ru"), ("Дякую, їжаче", "uk"), ("안녕", "ko"), ("你好", "cmn")],
)
def test_the_voice_fits_the_script(text, voice):
    assert voice_for(text) == voice and len(speak(text, voice)[0]) > 4000


def test_an_unknown_script_asks_for_a_voice():
    with pytest.raises(LipwireError, match="--voice"):
        voice_for("ᚠᚢᚦ")
