"""The recogniser on whisper-tiny's encoder, and how its weights are installed."""

import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import visemes
from caches import new_cache
from lipwire import Encoder, LipwireError
from lipwire.apps.media.reader import Recording
from lipwire.apps.offline import speech_model as installing
from lipwire.codec.speech.visemes import SILENCE, VISEME_OF
from lipwire.protocol.packet import read_packet
from lipwire.sender.speech.espeak import speak
from lipwire.sender.speech.neural import Neural
from lipwire.sender.speech.recogniser import LOOK_AHEAD_TICKS, REVISION_TICKS, Sphinx, recognise, usual_recogniser
from lipwire.sender.speech.whisper_weights import OFFSET


def test_most_frames_of_talkers_that_it_never_heard_get_the_right_viseme(speech_model, footage):
    right = []
    for path in (footage / "others").iterdir():
        truth = visemes.aligned(sound := Recording(path).all_sound(), visemes.sentence_of(path.stem))
        heard = recognise(usual_recogniser(), sound)
        right += list((VISEME_OF[heard[: len(truth)]] == VISEME_OF[truth])[truth != SILENCE])
    assert np.mean(right) >= 0.56


@pytest.mark.parametrize("look_ahead", [LOOK_AHEAD_TICKS, REVISION_TICKS])
def test_a_phone_is_decided_within_the_look_ahead(speech_model, look_ahead):
    (sound, truth), decided = speak("Many people buy fresh fish on Monday mornings", "en-us"), []
    recogniser = usual_recogniser(look_ahead)
    assert isinstance(recogniser, Neural)
    for tick, samples in enumerate(sound[: 160 * len(truth)].reshape(-1, 160), 1):
        decided += list(recogniser.hear(samples))
        assert tick - len(decided) <= look_ahead
    assert np.mean(VISEME_OF[decided] == VISEME_OF[truth[: len(decided)]]) > 0.6


def test_noise_music_and_typing_leave_the_mouth_shut(speech_model):
    time, noise = np.arange(48_000) / 16_000, np.random.default_rng(0).normal(0, 0.1, 48_000)
    notes = 220 * 2 ** (np.array([0, 4, 7, 12, 7, 4]) / 12)[(2 * time).astype(int)]
    music = sum(0.1 / k * np.sin(2 * np.pi * k * notes * time) for k in range(1, 6)) * np.exp(-4 * (time % 0.5))
    for sound in (noise, music, 4 * noise * np.exp(-300 * (time % 0.17))):
        assert set(recognise(usual_recogniser(REVISION_TICKS), sound.astype(np.float32))) == {SILENCE}


def test_an_avatar_from_an_earlier_release_keeps_its_recogniser(speech_model, car_avatar):
    """Those releases corrected the mouth for loudness, and this one does not."""
    new = car_avatar.speech
    old = replace(new, controls=replace(new.controls, loudness=new.controls.loudness + 0.1))
    assert [type(usual_recogniser(speech=each)) for each in (old, new)] == [Sphinx, Neural]


@pytest.mark.parametrize("spoil", [lambda data: data[:1000], lambda data: data[::-1]])
def test_a_cut_or_wrong_file_is_named_and_the_stream_goes_on(speech_model, spoil, words, caplog):
    speech_model.write_bytes(spoil(speech_model.read_bytes()))
    packets = Encoder((64, 64), 25, mode="voice").add_sound(words)
    assert any(read_packet(each).phones for each in packets) and "doctor --download" in caplog.text
    with pytest.raises(LipwireError, match=r"cut short.*--speech-model"):
        installing.install_from(speech_model.parent)


def test_only_the_encoder_is_downloaded_and_a_failure_leaves_nothing(speech_model, monkeypatch, port):
    data, asked = speech_model.read_bytes(), []
    answers = iter([data[:5000], data])
    speech_model.unlink()

    class Hub(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.headers["Range"])
            self.send_response(206)
            self.end_headers()
            self.wfile.write(next(answers))

    monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{port}")
    with pytest.raises(LipwireError, match=r"could not be fetched.*calls work without it"):
        installing.fetch()
    with HTTPServer(("127.0.0.1", port), Hub) as hub:
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        with pytest.raises(LipwireError, match=r"cut short or wrong.*--speech-model"):
            installing.fetch()
        assert not list(speech_model.parent.iterdir())
        installing.fetch()
        hub.shutdown()
    assert installing.is_installed() and asked == [f"bytes={OFFSET}-"] * 2


def test_the_ends_of_a_measured_call_run_the_speech_model_as_a_user_does(speech_model, tmp_path, monkeypatch):
    for name, value in new_cache(tmp_path / "end").items():
        monkeypatch.setenv(name, value)
    speech_model.unlink()
    assert isinstance(usual_recogniser(), Neural)
