"""Makes files for `--vgg` and `--alexnet` where they cannot be fetched, from the reference tool's copies.

python benchmarks/weights.py FOLDER

Those copies are a third party's, so they are for tests and benchmarks only.
"""

import argparse
import importlib.util
from pathlib import Path

import numpy as np
from lipwire.apps.bench.networks import ALEXNET, VGG
from lipwire.apps.system.files import write_file
from safetensors.numpy import save

REFERENCE = Path(__file__).resolve().parents[2] / "shared/tools/perceptual.py"


def reference_tool():
    spec = importlib.util.spec_from_file_location("reference_perceptual", REFERENCE)
    spec.loader.exec_module(tool := importlib.util.module_from_spec(spec))
    return tool


def write_weights(folder: Path) -> dict:
    """Returns each network's file. They are named as in the cache."""
    tool, paths = reference_tool(), {}
    folder.mkdir(parents=True, exist_ok=True)
    for network in (VGG, ALEXNET):
        layers, tensors = tool.network(network.name.lower())[f"{network.name}_0"], {}
        for number, (place, _, _) in enumerate(network.layers):
            layer = layers[f"Conv_{number}"]
            tensors[f"features.{place}.weight"] = np.ascontiguousarray(layer["kernel"].transpose(3, 2, 0, 1))
            tensors[f"features.{place}.bias"] = np.array(layer["bias"])
        paths[network] = folder / f"{network.name.lower()}.safetensors"
        write_file(paths[network], save(tensors))
    return paths


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print(*(f"{network.option} {path}" for network, path in write_weights(parser.parse_args().folder).items()))
