import tracemalloc

import numpy as np
from lipwire.codec.model.refinable import Refinable
from lipwire.protocol.container import Chunk, Kind
from lipwire.sender.learning.candidates import Refinement


def test_a_refinement_is_held_in_few_bytes_and_still_codes_its_change():
    picture, made, chance = Refinable.empty((128, 96)), [], np.random.default_rng(0)
    count = picture.layout.count
    change = (chance.normal(0, 200, count) * (chance.random(count) < 0.5)).astype(np.float32)
    importance = np.ones(count, np.float32)

    def chunk_of(data, coefficients):
        made.append(coefficients)
        return Chunk(Kind.CODING, data)

    tracemalloc.start()
    held = [Refinement.of(picture, change, importance, chunk_of) for _ in range(10)]
    size = tracemalloc.get_traced_memory()[0] / len(held)
    tracemalloc.stop()
    assert size < 3 * np.count_nonzero(change)
    assert held[0].code(0.25) and np.abs(made[0] - change).max() < 4
