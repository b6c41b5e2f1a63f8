"""Writes an enrolled avatar in tiers. The first has every mode, coarsely, and the others refine it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...codec.model.avatar import Avatar
from ...codec.model.learned import refinement_chunk
from ...codec.model.look import PICTURES
from ...codec.model.refinable import Refinable, TextureMode
from ...codec.speech.model import Speech, speech_chunks
from ...protocol.container import VERSION, write_container

LEFT_OUT = 0.9, 0.55  # the part of the coefficients, from the smallest, that the first tiers leave to later ones
PICTURE_WORTH = 4  # of a level in a look's picture, against one in a mode
CONTROLS_PRECISION = 0.05


def in_tiers(avatar: Avatar, speech: Speech) -> Avatar:
    learned = avatar.learned
    pictures = {which: learned.look.picture(which) for which in PICTURES}
    pictures |= {len(PICTURES) + n: m.texture for n, m in enumerate(learned.modes) if isinstance(m, TextureMode)}
    sizes = {n: np.abs(each.coefficients) * (PICTURE_WORTH if n in PICTURES else 1) for n, each in pictures.items()}
    least = np.quantile(np.concatenate([[0], *(size[size > 0] for size in sizes.values())]), LEFT_OUT)
    states: list[dict[int, Refinable]] = [
        {n: Refinable(each.layout, each.coefficients * (sizes[n] > size)) for n, each in pictures.items()}
        for size in (*least, 0)
    ]
    first = replace(
        learned,
        looks=(replace(learned.look, refined=tuple(states[0][which] for which in PICTURES)),),
        modes=tuple(
            replace(mode, texture=states[0][n]) if isinstance(mode, TextureMode) else mode
            for n, mode in enumerate(learned.modes, len(PICTURES))
        ),
    )
    controls, *rest = speech_chunks(speech, CONTROLS_PRECISION)
    tiers = [[*first.chunks(), controls]]
    for old, new in pairwise(states):
        tiers.append([refinement_chunk(n, new[n].change_from(old[n])) for n in pictures])
    tiers[-1] += rest
    return Avatar(write_container(tiers, VERSION))
