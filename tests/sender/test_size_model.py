import numpy as np
import pytest
from lipwire.codec.picture import resize
from lipwire.codec.residual.av1 import Av1Decoder
from lipwire.sender.residual.size_model import SizeModel
from lipwire.sender.residual.svt import SvtEncoder


def test_it_predicts_the_bytes_of_a_clip_that_it_was_not_fitted_to(car):
    first, *rest = list(car.pictures())[::3]
    encoder, decoder, model = SvtEncoder(car.size, 5), Av1Decoder(1 << 20), SizeModel(car.size)
    reference, sizes, predictions = decoder.decode(encoder.encode(first, 48)).y, [], []
    for picture, quantiser in zip(rest, np.random.default_rng(0).integers(38, 60, len(rest)).tolist()):
        by_quantiser = model.predict(picture.y, reference)
        assert (np.diff(by_quantiser) <= 0).all()
        data = encoder.encode(picture, quantiser)
        model.correct(quantiser, len(data))
        reference = decoder.decode(data).y
        sizes.append(len(data))
        predictions.append(by_quantiser[quantiser])
    misses = np.log2(np.divide(sizes, predictions))
    assert np.sqrt(np.mean(misses**2)) < 0.4 < np.log2(sizes).std() / 2


@pytest.mark.parametrize("size", [(16, 16), (18, 1080), (1920, 16), (450, 338), (1920, 1080)])
def test_a_new_picture_is_predicted_to_cost_more_than_a_repeated_one(car, size):
    luma, model = resize(next(car.pictures()), size).y, SizeModel(size)
    assert model.predict(255 - luma, luma)[40] > 1.5 * model.predict(luma, luma)[40]
