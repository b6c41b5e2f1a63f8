import numpy as np
import pytest
from lipwire import Avatar, BadData
from lipwire.codec.bitstream import coefficients
from lipwire.codec.bitstream.wavelet import layout_of
from lipwire.codec.model import learned
from lipwire.codec.model.combined import Renderer
from lipwire.codec.model.look import OPACITY_PICTURE, Framing
from lipwire.codec.model.refinable import LEVELS_PER_OPACITY, ModeBox, Refinable
from lipwire.protocol.limits import MAX_LOOKS
from support import ROOT

AVATAR = Avatar((ROOT / "tests/vectors/v3.avatar").read_bytes())


def drawn(avatar):
    return Renderer(avatar.model).draw(avatar.model.from_sent(np.full(avatar.model.table.shape[1], 30.0)))[0]


@pytest.mark.parametrize("size", [(2, 2), (18, 50), (132, 70)])
def test_the_wavelet_gives_back_its_picture(size):
    chance, layout = np.random.default_rng(0), layout_of(size)
    planes = [chance.normal(0, 50, (size[1] >> shift, size[0] >> shift)) for shift in (0, 1, 1)]
    assert all(np.allclose(a, b, atol=0.01) for a, b in zip(planes, layout.synthesise(layout.analyse(planes))))


def test_each_finer_change_comes_nearer_and_both_ends_hold_the_same_coefficients():
    layout = layout_of((64, 48))
    target, known, errors = np.random.default_rng(0).laplace(0, 20, layout.count), np.zeros(layout.count, np.int16), []
    for code in (24, 16, 8):
        worth = np.full(layout.count, 10 / 4 ** (code / 4))
        change = coefficients.write_change(layout, known, target - known, worth, code)
        known = coefficients.read_change(layout, known, change.data, code)
        assert np.array_equal(known, change.coefficients)
        errors.append(np.square(target - known).mean())
    assert errors[0] > 4 * errors[1] > 16 * errors[2]
    assert np.array_equal(
        coefficients.read_change(layout, 0 * known, coefficients.write_exactly(layout, 0 * known, known), 0), known
    )


def test_a_grown_avatars_file_draws_what_it_did_and_does_not_change_when_written_again():
    grown = Avatar.grown(AVATAR, [learned.new_look_chunk(), learned.earlier_look_chunk(0)])
    again = Avatar(bytes(grown))
    assert np.array_equal(drawn(again), drawn(AVATAR)) and bytes(Avatar.grown(again, [])) == bytes(grown)


def test_a_file_does_not_grow_with_every_look_or_framing():
    avatar, sizes = AVATAR, []
    for number in range(3 * MAX_LOOKS):
        framing = learned.framing_chunk(Framing((64, 64), 1.0, (number, 0)))
        avatar = Avatar.grown(avatar, [learned.new_look_chunk(), framing, framing])
        sizes.append(len(bytes(avatar)))
    assert len(avatar.learned.looks) == MAX_LOOKS and sizes[-1] == sizes[MAX_LOOKS]


def test_a_looks_sharpness_strengthens_its_detail_and_is_kept_in_its_file():
    soft, sharp = (Avatar(bytes(Avatar.grown(AVATAR, [learned.sharpness_chunk(tenths)]))) for tenths in (0, 20))
    assert np.abs(np.diff(drawn(sharp))).mean() > 1.01 * np.abs(np.diff(drawn(soft))).mean()
    with pytest.raises(BadData, match="sharpness"):
        Avatar.grown(AVATAR, [learned.sharpness_chunk(21)])


def test_where_the_opacity_is_taken_away_no_ghost_of_the_first_picture_stays():
    look = AVATAR.learned.look
    opacity = look.picture(OPACITY_PICTURE)
    gone = opacity.layout.analyse((np.full(opacity.layout.size[::-1], -2.0 * LEVELS_PER_OPACITY),)).astype(np.int16)
    cleared = look.with_picture(OPACITY_PICTURE, Refinable(opacity.layout, gone)).soft_person
    assert not cleared.opacity.any() and np.abs(cleared.mean[0][look.start.model.person.layer.opacity > 0.1]).max() < 1


def test_a_replaced_mode_keeps_its_place_and_only_a_texture_can_be_replaced():
    empty = Refinable.empty((8, 8))
    mode = learned.texture_mode_chunk(weight := learned.Weight(200, (9, 9, 9)), ModeBox(0, 0, (8, 8), 0), bytes(empty))
    grown = Avatar(bytes(Avatar.grown(AVATAR, [learned.replacement_chunk(0, mode)])))
    assert grown.model.weight_count == AVATAR.model.weight_count
    assert grown.learned.weights == (weight, AVATAR.learned.weights[1]) and grown.learned.modes[0].box.size == (8, 8)
    for place in (1, 2):
        with pytest.raises(BadData, match="replaced"):
            Avatar.grown(AVATAR, [learned.replacement_chunk(place, mode)])


def test_a_framing_moves_the_whole_picture():
    here, there = (Avatar.grown(AVATAR, [learned.framing_chunk(Framing((64, 64), 1.0, (x, 0)))]) for x in (0, 6))
    assert np.allclose(drawn(here)[:, :-6], drawn(there)[:, 6:], atol=0.5)


@pytest.mark.parametrize("chunk", [learned.refinement_chunk(0, b"\0"), learned.earlier_look_chunk(0)])
def test_a_look_must_come_before_what_changes_it(chunk):
    with pytest.raises(BadData, match="look"):
        Avatar.grown(Avatar((ROOT / "tests/vectors/v2.avatar").read_bytes()), [chunk])
