"""Makes the newest version's conformance vectors, from generated material. A released version's are never remade.

python tests/make_vectors.py
"""

import json
from fractions import Fraction
from functools import partial

import cv2
import numpy as np
from lipwire import Avatar
from lipwire.codec.bitstream import coefficients, weights
from lipwire.codec.bitstream.arrays import SCALE_BIAS
from lipwire.codec.bitstream.wavelet import PLANE
from lipwire.codec.model import chunks, learned
from lipwire.codec.model.coding import coding_chunk
from lipwire.codec.model.combined import Renderer
from lipwire.codec.model.layer import LIGHT_MODES
from lipwire.codec.model.look import PICTURES, Framing
from lipwire.codec.model.model_reader import frame_chunk
from lipwire.codec.model.refinable import ModeBox, Refinable
from lipwire.codec.picture import per_plane, plane_sizes, unsigned
from lipwire.codec.residual.av1 import encode_still
from lipwire.codec.residual.patches import mask_grid
from lipwire.codec.residual.switch import Reference
from lipwire.codec.residual.window import Window
from lipwire.codec.speech.codec2 import Codec2Encoder
from lipwire.protocol.increments import Increment, OutgoingLog
from lipwire.protocol.packet import View, frames_of, packet_of, write_end, write_packet, write_view
from lipwire.protocol.stream import Header, write_header
from lipwire.protocol.wire import sized, varints
from lipwire.sender.allocation import Allocation
from lipwire.sender.learning.room import bare_room
from lipwire.sender.profile import Profile
from lipwire.sender.residual.encoder import ResidualEncoder
from lipwire.sender.residual.signal import Signal
from lipwire.sender.speech.opus import OpusEncoder
from vectors_check import FOLDER, decoded

SIZE, CANVAS, RATE, WEIGHTS, MODES = (64, 64), (80, 80), Fraction(25), 8, 3
chance = np.random.default_rng(3)
X, Y = np.meshgrid(*(np.linspace(-1, 1, side, dtype=np.float32) for side in SIZE))


def waves(amplitude):
    fields = (amplitude * np.sin(a * X + b * Y) for a, b in chance.uniform(-6, 6, (3, 2)).astype(np.float32))
    return tuple(per_plane(field)[plane] for plane, field in enumerate(fields))


def weight_chunks(which, shape_rows, rows, earlier=0):
    basis = chance.normal(0, 4e-4, (rows, earlier + WEIGHTS)) * np.where(np.arange(rows) < shape_rows, 4, 0.3)[:, None]
    statistics = chunks.weights_chunk(which, np.tile([[48], [38], [24], [60]], WEIGHTS))
    return [statistics, chunks.basis_chunk(which, shape_rows, basis, np.full(rows, 2e-5), np.ones(earlier + WEIGHTS))]


def day_chunks(unit, gains, margin=0):
    """All of a day but the person's mesh and weights."""
    opacity = chunks.opacity_chunk((4 - 6 * np.hypot(X, Y)).clip(0, 1)[::2, ::2], 30)
    picture = chunks.picture_chunk(unit, chance.normal(0, 0.5, 2 * MODES), 12, *gains, margin)
    return [
        chunks.mesh_chunk(chunks.ROOM, bare_room(SIZE)),
        opacity,
        picture,
        *weight_chunks(chunks.ROOM, 0, LIGHT_MODES),
    ]


def first_chunks(unit):
    ring = 40 + 16 * np.column_stack([np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)])
    places = np.vstack([ring, [(x, y) for x in (0, 40, 79) for y in (0, 40, 79)]])
    points = np.column_stack([places, chance.uniform(-6, 6, 21), np.arange(21) < 12])
    mesh = chunks.points_chunk(CANVAS, points, places - 8, (12, 32), MODES)
    return [
        frame_chunk(SIZE),
        mesh,
        *day_chunks(unit, (0, 0), margin=5),
        *weight_chunks(chunks.PERSON, 2 * MODES, 2 * MODES + LIGHT_MODES),
        learned.new_look_chunk(),
    ]


def change_of(picture, amplitude):
    layout = picture.layout
    sizes = plane_sizes(layout.size)[: 1 + layout.bands[:, PLANE].max()]
    target = layout.analyse(tuple(cv2.resize(plane, size) for plane, size in zip(waves(amplitude), sizes)))
    worth = np.full(layout.count, 0.02)
    return varints(18) + coefficients.write_change(layout, picture.coefficients, target, worth, 18).data


def growth_chunks(avatar):
    """Refinements of every picture, a mode of each kind, and a refinement of the first mode."""
    look, box, weight = avatar.learned.look, ModeBox(24, 24, (32, 32), 1), learned.Weight(SCALE_BIAS + 72, (16, 12, 8))
    made = [learned.refinement_chunk(which, change_of(look.picture(which), 15)) for which in PICTURES]
    made.append(learned.texture_mode_chunk(weight, box, change_of(Refinable.empty(box.held_size), 40)))
    made.append(learned.shape_mode_chunk(weight, chance.integers(-4, 5, 12), SCALE_BIAS))
    first = Avatar.grown(avatar, made).learned.modes[0].texture
    return [*made, learned.refinement_chunk(len(PICTURES), change_of(first, 10))]


def replacement_of(place):
    box, weight = ModeBox(32, 16, (24, 40), 0), learned.Weight(SCALE_BIAS + 70, (15, 12, 9))
    mode = learned.texture_mode_chunk(weight, box, change_of(Refinable.empty(box.held_size), 40))
    return learned.replacement_chunk(place, mode)


def coding_of(avatar):
    count = avatar.model.person.weight_count
    scales, centre, directions = (
        chance.integers(-2, 3, count),
        chance.normal(0, 40, count),
        chance.normal(0, 0.3, (2, count)),
    )
    return coding_chunk(scales, centre, 4.0, directions, np.full(2, 0.05), np.tile([[16], [13], [8]], count + 2))


def make_stream(named):
    """The named avatar, real pixels, an avatar from them, a repair, other looks, corrections and a switch picture."""
    log, pixels = OutgoingLog(), ResidualEncoder(SIZE, Profile(real_time=True))
    opus, codec2, packets = OpusEncoder(), Codec2Encoder(), []
    avatars, number, before = {0: named}, 0, 0 * named.model.table[0]

    def add(number, base, made, known=()):
        log.append(Increment(number, base, made))
        avatars[number] = Avatar.grown(avatars.get(base), [*known, *made])

    for index in range(36):
        count, tone = len(frames_of(index, RATE)), np.sin(np.arange(1920, dtype=np.float32) * (0.1 + index / 50)) / 4
        sections = {"sound": codec2.encode(tone) if index % 8 > 5 else opus.encode(tone, 8000)}
        if index == 6:
            known = pixels.sequence.chunk(3)
            sections["known"] = log.append_known(known, pixels.sequence.key_index, 3)
            add(1, None, first_chunks(b""), [known])
        elif index == 11:
            add(3, 1, growth_chunks(avatars[1]))
        elif index == 18:
            look = learned.keeping_look_chunk((20, 20, 60, 60), 0)
            placed = [look, frame_chunk(SIZE), chunks.placement_chunk(0.9, np.array([4, 2]))]
            add(5, 3, placed + day_chunks(encode_still(unsigned(waves(60)), 30), (0.75, 0.5)))
        elif index == 24:
            framing = learned.framing_chunk(Framing(SIZE, 1.25, (-9, -6)))
            add(7, 5, [learned.earlier_look_chunk(0), framing, replacement_of(0), coding_of(avatars[5])])
        if log.sent < log.end:
            sections["symbols"] = log.source_section(100)
        if index == 12:
            sections["repair"] = log.repair_section(index, 40)
        number = {8: 1, 17: 3, 21: 5, 26: 7}.get(index, number)
        if index == 32:
            pixels.stop()
            drawn = Renderer(model := avatars[number].model).draw(model.from_sent(before.astype(float)))
            pixels.refer_to(Reference(31, partial(unsigned, drawn)))
        whole, correcting = 3 <= index < 8 or index >= 32, 28 <= index < 31
        if whole or correcting:
            window = Window(SIZE, (8, 16, 48, 64), 7 * whole) if index > 8 else None
            plan = pixels.plan(index, count, Allocation(300, 300, 900), None, correcting, window=window)
            signal = Signal(unsigned(waves(50 if whole else 15)), np.full(mask_grid(SIZE)[::-1], whole))
            sections["pixels"] = pixels.encode(plan, [signal])[0]
        if not whole:
            table = avatars[number].model.table
            before = (
                np.zeros(table.shape[1], np.int64)
                if index in (8, 21, 26)
                else np.pad(before, (0, table.shape[1] - len(before)))
            )
            targets = 200 * np.sin(np.outer(np.arange(count) + 3 * index, np.arange(len(before)) + 1) / 30)
            period = 1 if index in (0, 8, 12, 21, 26) else 4 if index < 21 else weights.LONG_PERIOD
            coded = weights.encode_weights(table, before, index, targets, 20, period, 3)
            sections["weights"], before = coded.data, coded.weights[-1]
        sections |= {"view": write_view(View(number))} if number else {}
        sections |= {"end": write_end(2, 900)} if index == 35 else {}
        packets.append(write_packet(packet_of(index, sections)))
    del packets[11]
    return write_header(Header(SIZE, RATE, avatar=named.name, version=3)) + b"".join(map(sized, packets))


if __name__ == "__main__":
    avatar = Avatar.grown(None, first_chunks(encode_still(unsigned(waves(60)), 30)))
    avatar = Avatar.grown(avatar, growth_chunks(avatar))
    avatar = Avatar.grown(avatar, [coding_of(avatar), learned.framing_chunk(Framing(SIZE, 1.125, (-4, -2)))])
    avatar = Avatar.grown(avatar, [learned.sharpness_chunk(7)])
    (FOLDER / "v3.avatar").write_bytes(bytes(avatar))
    (FOLDER / "v3.lw").write_bytes(make_stream(avatar))
    facts, pictures, _ = decoded("v3")
    (FOLDER / "v3.json").write_text(json.dumps(facts) + "\n")
    np.savez_compressed(FOLDER / "v3-pictures.npz", i420=pictures)
