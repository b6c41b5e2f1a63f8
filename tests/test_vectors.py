import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import vectors_check
from lipwire import Avatar, Decoder
from lipwire.codec.model import layer
from lipwire.codec.residual.motion import Flow
from lipwire.receiver import animator


def test_the_vectors_decode():
    assert vectors_check.check_all() == ["v1", "v2", "v3"]


def test_a_decoder_keeps_no_state_of_an_avatar_from_before_the_last_two_that_it_drew():
    with (vectors_check.FOLDER / "v3.lw").open("rb") as file:
        header, packets = vectors_check.read_stream(file)
        decoder = Decoder(header, Avatar((vectors_check.FOLDER / "v3.avatar").read_bytes()))
        list(decoder.decode(packets))
    assert [number for number in (1, 3, 5, 7) if decoder.avatars.get(number)] == [5, 7]


def test_they_decode_alike_with_other_threads_and_cpu_features(tmp_path):
    settings = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
        "OPENCV_CPU_DISABLE": "AVX2,AVX512-SKX,FMA3,AVX",
        "OPENBLAS_NUM_THREADS": "3",
        "OMP_NUM_THREADS": "3",
    }
    assert "v1" in subprocess.check_output(
        [sys.executable, vectors_check.__file__], env=os.environ | settings, text=True
    )


def test_concealment_and_interpolation_are_free_but_drawing_is_not(monkeypatch):
    monkeypatch.setattr(animator, "RETURN_SECONDS", 0.01)
    monkeypatch.setattr(Flow, "between", lambda *given: [tuple(0 * p for p in given[2])] * len(given[4]))
    assert "v1" in vectors_check.check_all()
    monkeypatch.setattr(layer.Layer, "vertices", lambda self, _: self.rest)
    with pytest.raises(AssertionError):
        vectors_check.check_all()


def test_the_first_releases_library_examples_run(tmp_path, monkeypatch, car_avatar):
    vectors = Path(__file__).with_name("vectors")
    monkeypatch.chdir(tmp_path)
    Path("me.avatar").write_bytes(bytes(car_avatar))
    assert len(runpy.run_path(vectors / "v1-examples.py")["frames"]) == 50
