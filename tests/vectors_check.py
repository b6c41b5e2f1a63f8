"""Decodes a conformance vector. Run alone, it checks them all and fails with the first difference."""

import json
import zlib
from pathlib import Path

import numpy as np
from lipwire import Avatar, Decoder
from lipwire.codec.picture import pack_i420
from lipwire.codec.residual.patches import Unit, read_pieces
from lipwire.protocol.packet import frames_of, read_packet
from lipwire.protocol.stream import read_header, read_stream
from lipwire.receiver import animator
from lipwire.receiver.early_pictures import EarlyPictures

FOLDER = Path(__file__).parent / "vectors"
SIGNER = FOLDER / "signer/v2"
KEPT_FRAMES = np.s_[2::5]
PICTURES = Unit.KEY, Unit.NEXT, Unit.SWITCH
TOLERANCE = 3  # grey levels: weights are exact, but drawing is in floating point


def decoded(name):
    """The hashes, weights and frames' origins; some pictures; and which packets had weights."""
    avatar, rows, real = Avatar((FOLDER / f"{name}.avatar").read_bytes()), [], animator.weights.decode_weights

    indices = []

    def noting(*arguments):
        result = real(*arguments)
        rows.append(result[0].tolist())
        indices.append(arguments[2])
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
    return facts, np.array([pack_i420(frame.picture) for frame in frames[KEPT_FRAMES]]), indices


def pinned_frames(name, origins):
    """Those that the format defines: tracked, and either with no AV1 layer or with a picture of their own."""
    pinned, start, layer_on = [], 0, False
    with (FOLDER / f"{name}.lw").open("rb") as file:
        header, packets = read_stream(file)
        for packet in map(read_packet, packets):
            numbers = frames_of(packet.index, read_header(header).frame_rate)
            whole = [p for p in read_pieces(packet.pixels or b"") if p.unit in PICTURES and not p.unfinished]
            # After a loss, or as the layer is turned off, a decoder may blend from what it was showing.
            if numbers.start == start:
                plain = packet.pixels is None and not layer_on
                pinned += numbers if plain else [numbers.start + piece.frame for piece in whole]
            start, layer_on = numbers.stop, packet.pixels is not None
    return [number for number in pinned if origins[number : number + 1] == "t"]


def signer_facts():
    """For each frame that has a picture: its number, its window, and a checksum of its planes as coded."""
    with SIGNER.with_suffix(".lw").open("rb") as file:
        header, packets = read_stream(file)
        form, facts = read_header(header), []
        pictures = EarlyPictures(form.size)
        by_index = {packet.index: packet for packet in map(read_packet, packets)}
    for index in range(max(by_index) + 1):
        if index in by_index:
            pictures.receive(index, by_index[index].pixels)
        for frame in frames_of(index, form.frame_rate):
            if found := pictures.picture_for(frame):
                facts.append({"frame": frame, "window": list(found[1]), "crc32": zlib.crc32(pack_i420(found[0]))})
    return facts


def check_all():
    assert signer_facts() == json.loads(SIGNER.with_suffix(".json").read_text())
    names = sorted(path.stem for path in FOLDER.glob("*.lw"))
    for name in names:
        (facts, pictures, indices), expected = decoded(name), json.loads((FOLDER / f"{name}.json").read_text())
        assert facts | {"weights": None} == expected | {"weights": None} and len(indices) == len(expected["weights"])
        # Weights that are predicted from a concealed packet's depend on the concealment.
        exact = [place for place, index in enumerate(indices) if set(indices) >= set(range(max(0, index - 4), index))]
        assert len(exact) > 5 and all(facts["weights"][place] == expected["weights"][place] for place in exact)
        kept = np.isin(np.arange(len(facts["origins"]))[KEPT_FRAMES], pinned_frames(name, expected["origins"]))
        errors = np.abs(pictures.astype(int) - np.load(FOLDER / f"{name}-pictures.npz")["i420"])
        assert kept.sum() >= 3 and errors[kept].max() <= TOLERANCE
    return names


if __name__ == "__main__":
    print(check_all())
