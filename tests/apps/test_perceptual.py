import http.server
import threading
import zipfile
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
import weights as reference_weights
from lipwire import LipwireError
from lipwire.apps.bench import networks, perceptual
from lipwire.apps.bench.networks import ALEXNET, VGG, Weights, find_weights, read_tensors
from lipwire.codec.picture import crop
from safetensors.numpy import save
from support import random_tensors, run


def test_both_measures_agree_with_the_reference_tool(car, tmp_path):
    if not reference_weights.REFERENCE.exists():
        pytest.skip("needs the reference tool in ../shared")
    tool, files = reference_weights.reference_tool(), reference_weights.write_weights(tmp_path)
    first, later = (perceptual.scaled(crop(p, (50, 20, 80, 80))) for p in list(car.part(0, 21).pictures())[::20])
    for coded in (later, cv2.GaussianBlur(first, (0, 0), 3)):
        dists, lpips = (perceptual.distance(Weights.of(*each), first, coded) for each in files.items())
        assert dists == pytest.approx(tool.dists(*map(tool.dists_features, (first, coded))), abs=0.001)
        assert lpips == pytest.approx(tool.lpips(*map(tool.lpips_features, (first, coded))), abs=0.001)
        assert min(dists, lpips) > 0.02


def test_a_missing_cut_or_wrong_file_of_weights_gets_its_cure(capsys, car, tmp_path):
    whole = save(tensors := random_tensors(ALEXNET))
    files = {
        "cut": (whole[: len(whole) // 2], "cut short"),
        "page": (b"<html>Not found</html>", "not a file of weights"),
        "other": (save({"features.0.weight": np.zeros((64, 3, 3, 3), np.float32)}), "does not hold AlexNet"),
        "broken": (save(tensors | {"features.3.bias": np.full(192, np.nan, np.float32)}), "features.3.bias"),
        "absent": (None, "missing"),
    }
    for name, (data, cause) in files.items():
        if data:
            (tmp_path / name).write_bytes(data)
        status, _, errors = run(capsys, "bench", "--call", car.path, "--alexnet", tmp_path / name, "-o", tmp_path)
        assert status == 1 and cause in errors and "give that file to --alexnet" in errors
    with pytest.raises(LipwireError, match=r"does not hold VGG16.*--vgg"):
        read_tensors(VGG, tmp_path / "broken")


def pytorch_archive(path, tensors):
    """The strings of the index are laid out as pickle's protocol 2 has them."""

    def text(value):
        return b"X" + len(value).to_bytes(4, "little") + value.encode() + b"q\x05"

    keys = {name: str(7 * place) for place, name in enumerate(tensors)}
    with zipfile.ZipFile(path, "w") as archive:
        index = (text(name) + text("storage") + text(key) + text("cpu") for name, key in keys.items())
        archive.writestr("archive/data.pkl", b"".join(index))
        for name, key in keys.items():
            archive.writestr(f"archive/data/{key}", tensors[name].tobytes())


def test_weights_are_fetched_once_and_a_refusal_says_how_to_get_them(capsys, tmp_path, monkeypatch):
    pytorch_archive(tmp_path / "alexnet.pth", tensors := random_tensors(ALEXNET))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        here = f"http://127.0.0.1:{server.server_port}"
        wanted = {replace(VGG, url=f"{here}/absent"): None, replace(ALEXNET, url=f"{here}/alexnet.pth"): None}
        (found,) = find_weights(wanted)
        server.shutdown()
    said = capsys.readouterr().err
    assert "Fetching AlexNet" in said and "no face_dists" in said and "give it to --vgg" in said
    assert all(
        np.array_equal(value, tensors[name]) for name, value in networks.read_tensors(ALEXNET, found.path).items()
    )
    assert find_weights(wanted) == (found,) and "Fetching AlexNet" not in capsys.readouterr().err
