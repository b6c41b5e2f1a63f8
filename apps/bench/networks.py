"""The weights of the two image networks that DISTS and LPIPS are built on. Only the harness needs them."""

import math
import re
import zipfile
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ...protocol.errors import LipwireError
from ..system.download import downloaded, hugging_face_url
from ..system.files import user_folder, write_file
from ..system.terminal import note

MAX_INDEX_BYTES = 1 << 20  # of the list of tensors in one of PyTorch's archives

Tensors = dict[str, np.ndarray]


@dataclass(frozen=True)
class Network:
    name: str
    option: str
    measure: str
    url: str
    megabytes: int
    layers: tuple[tuple[int, int, int], ...]  # each convolution's place in `features`, its outputs and its side

    def shapes(self) -> dict[str, tuple[int, ...]]:
        shapes, inputs = dict[str, tuple[int, ...]](), 3
        for place, outputs, side in self.layers:
            shapes[f"features.{place}.weight"] = outputs, inputs, side, side
            shapes[f"features.{place}.bias"], inputs = (outputs,), outputs
        return shapes


_VGG_WIDTHS = {64: (0, 2), 128: (5, 7), 256: (10, 12, 14), 512: (17, 19, 21, 24, 26, 28)}
VGG = Network(
    "VGG16", "--vgg", "face_dists", hugging_face_url("timm/vgg16.tv_in1k", "model.safetensors"), 553,
    tuple((place, width, 3) for width, places in _VGG_WIDTHS.items() for place in places),
)  # fmt: skip
ALEXNET = Network(
    "AlexNet", "--alexnet", "face_lpips", "https://download.pytorch.org/models/alexnet-owt-7be5be79.pth", 244,
    ((0, 64, 11), (3, 192, 5), (6, 384, 3), (8, 256, 3), (10, 256, 3)),
)  # fmt: skip


def _from_safetensors(path: Path, shapes: dict[str, tuple[int, ...]]) -> Tensors:
    with safe_open(path, "np") as file:
        present = set(file.keys())
        right = (name for name in shapes if name in present and tuple(file.get_slice(name).get_shape()) == shapes[name])
        return {name: file.get_tensor(name).astype(np.float32) for name in right}


def _from_pytorch(path: Path, shapes: dict[str, tuple[int, ...]]) -> Tensors:
    """Its index is a pickle, which is searched and never run. A storage's key is the first number after a name."""
    with zipfile.ZipFile(path) as archive:
        members = {member.filename.partition("/")[2]: member for member in archive.infolist()}
        index, tensors = archive.open(members["data.pkl"]).read(MAX_INDEX_BYTES), Tensors()
        for name, shape in shapes.items():
            key = re.search(re.escape(name.encode()) + rb".*?X.\0\0\0(\d+)[qr]", index, re.DOTALL)
            member = members.get(f"data/{key[1].decode()}") if key else None
            if member and member.file_size == 4 * math.prod(shape):
                tensors[name] = np.frombuffer(archive.read(member), "<f4").reshape(shape)
        return tensors


def read_tensors(network: Network, path: Path) -> Tensors:
    shapes, cure = network.shapes(), f"download {network.url} and give that file to {network.option}"
    if not path.is_file():
        raise LipwireError(f"{path} is {'a folder' if path.is_dir() else 'missing'}; {cure}")
    try:
        tensors = (_from_pytorch if zipfile.is_zipfile(path) else _from_safetensors)(path, shapes)
    except (SafetensorError, zipfile.BadZipFile, KeyError, TypeError, AttributeError) as error:
        raise LipwireError(f"{path} is cut short, or is not a file of weights; {cure}") from error
    for name in shapes:
        if name not in tensors or not np.isfinite(tensors[name]).all():
            raise LipwireError(f"{path} does not hold {network.name}: its {name} is missing or wrong; {cure}")
    return tensors


@dataclass(frozen=True)
class Weights:
    """A file that has been checked. It is small, so that it can be passed to a worker."""

    network: Network
    path: Path
    digest: str  # scores are cached under it

    @classmethod
    def of(cls, network: Network, path: Path) -> "Weights":
        digest = sha256()
        for tensor in read_tensors(network, path).values():
            digest.update(tensor.tobytes())
        return cls(network, path, digest.hexdigest()[:12])

    def layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each convolution's kernel (rows, columns, inputs, outputs) and bias."""
        tensors = list(read_tensors(self.network, self.path).values())
        return [(kernel.transpose(2, 3, 1, 0).copy(), bias) for kernel, bias in zip(tensors[::2], tensors[1::2])]


def _fetched(network: Network) -> Weights:
    path = user_folder("weights") / f"{network.name.lower()}.safetensors"
    try:
        return Weights.of(network, path)
    except LipwireError:
        note(f"Fetching {network.name} ({network.megabytes} MB) from {network.url}, once, into {path.parent}.")
    with downloaded(network.url, path.parent) as whole:
        try:
            write_file(path, save(read_tensors(network, whole)))
        except LipwireError as error:
            raise LipwireError(f"what came from {network.url} was not whole") from error
    return Weights.of(network, path)


def find_weights(given: dict[Network, Path | None]) -> tuple[Weights, ...]:
    """A file that was given must be right. A network that cannot be fetched is left out, with a note."""
    found = [Weights.of(network, path) for network, path in given.items() if path]
    for network in (network for network, path in given.items() if not path):
        try:
            found.append(_fetched(network))
        except LipwireError as error:
            cure = f"Download that file by other means, and give it to {network.option}."
            note(f"The report will have no {network.measure}, because {error}. {cure}")
    return tuple(found)


@cache
def authors_weights(file: str, offset: int, count: int) -> np.ndarray:
    """From the measures' own small files. The build checks their hashes, so the offsets cannot move."""
    path = Path(__file__).with_name("models") / file
    if not path.is_file():
        raise LipwireError(f"{path} is missing; install Lipwire again, since its build fetches that file")
    return np.fromfile(path, "<f4", count, offset=offset)
