"""Decodes a conformance vector. Run alone, it checks them all and fails with the first difference."""

import json
from pathlib import Path

import numpy as np
from lipwire import Avatar, Decoder
from lipwire.codec.picture import pack_i420
from lipwire.protocol.stream import read_stream
from lipwire.receiver import animator

FOLDER = Path(__file__).parent / "vectors"
KEPT_FRAMES = np.s_[2::5]
TOLERANCE = 3  # grey levels: weights are exact, but drawing is in floating point


def decoded(name):
    """The avatar's hash, every packet's weights and every frame's origin; and some pictures."""
    avatar, rows, real = Avatar((FOLDER / f"{name}.avatar").read_bytes()), [], animator.weights.decode_weights

    def noting(*arguments):
        result = real(*arguments)
        rows.append(result[0].tolist())
        return result

    animator.weights.decode_weights = noting
    try:
        with (FOLDER / f"{name}.lw").open("rb") as file:
            header, packets = read_stream(file)
            spans = list((decoder := Decoder(header, avatar)).decode(packets))
    finally:
        animator.weights.decode_weights = real
    frames = [frame for span in spans for frame in span.frames]
    facts = {"avatar": avatar.hash, "sent": decoder.learned_avatar.hash, "samples": sum(len(s.sound) for s in spans)}
    facts |= {"origins": "".join(frame.origin[0] for frame in frames), "weights": rows}
    return facts, np.array([pack_i420(frame.picture) for frame in frames[KEPT_FRAMES]])


def check_all():
    names = [path.stem for path in FOLDER.glob("*.lw")]
    for name in names:
        facts, pictures = decoded(name)
        assert facts == json.loads((FOLDER / f"{name}.json").read_text())
        assert np.abs(pictures.astype(int) - np.load(FOLDER / f"{name}-pictures.npz")["i420"]).max() <= TOLERANCE
    return names


if __name__ == "__main__":
    print(check_all())
