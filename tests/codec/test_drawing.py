import cv2
import numpy as np
import pytest
from lipwire.codec.model.drawing import draw_over
from lipwire.codec.model.layer import Segment
from lipwire.codec.model.warp import Warp
from lipwire.codec.picture import plane_sizes
from lipwire.codec.residual.motion import Flow, _by_pixels

CANVAS = 70, 58
CORNERS = np.array([[-5, -5], [75, -5], [-5, 63], [75, 63], [30, 30]], np.float32)
TRIANGLES = np.array([[0, 1, 4], [1, 3, 4], [3, 2, 4]], np.int32)  # the left side is bare


def noise(size, seed):
    return tuple(np.random.default_rng(seed).normal(0, 40, (h, w)).astype(np.float32) for w, h in plane_sizes(size))


@pytest.mark.parametrize("size", [(2, 2), (14, 6), (60, 44), (96, 64)])
@pytest.mark.parametrize(("degrees", "scale"), [(0, 1), (3, 0.97), (-7, 1.1), (40, 0.6)])
def test_a_layer_is_drawn_as_opencv_would_warp_it(size, degrees, scale):
    placing = cv2.getRotationMatrix2D((30, 30), degrees, scale)
    warp = Warp(CORNERS, CORNERS @ placing[:, :2].T + placing[:, 2] - 3.3, TRIANGLES, size, CANVAS)
    # Some releases of OpenCV round places to 1/32 of a pixel.
    warp.map_x, warp.map_y = np.rint(16 * warp.map_x) / 16, np.rint(16 * warp.map_y) / 16
    texture, behind = noise(CANVAS, 0), noise(size, 1)
    opacity = np.random.default_rng(2).random(CANVAS[::-1], np.float32)
    clear = 1 - warp.image(opacity, smooth=True)
    layers = zip(warp.planes(texture), behind, (clear, clear[::2, ::2], clear[::2, ::2]))
    for drawn, (front, back, fraction) in zip(draw_over(texture, opacity, warp, behind), layers):
        np.testing.assert_allclose(drawn, front + fraction * back, atol=0.02)
    for drawn, alone in zip(draw_over(texture, None, warp, None), warp.planes(texture, outside=None)):
        np.testing.assert_allclose(drawn, alone, atol=0.02)


@pytest.mark.parametrize("width", [2, 6, 16, 38, 66])
def test_a_segments_modes_are_added_inside_its_box_alone(width):
    chance = np.random.default_rng(width)
    modes = tuple(chance.integers(-127, 128, (5, h, w), np.int8) for w, h in plane_sizes((width, 10)))
    modes[0][:, 2], modes[0][:, 3, : width // 2], modes[0][:, 4, width // 3 :] = 0, 0, 0
    weights, texture, expected = np.array([0.5, 0, -1, 2, 0.1]), noise(CANVAS, 0), noise(CANVAS, 0)
    Segment(4, 48, modes).add_to(texture, weights)
    for plane, want, stack, shift in zip(texture, expected, modes, (0, 1, 1)):
        want[48 >> shift :, 4 >> shift : 4 + width >> shift] += np.tensordot(weights, stack, 1)
        np.testing.assert_allclose(plane, want, atol=0.01)


@pytest.mark.parametrize("coarse", [False, True])
def test_a_picture_between_two_lies_half_way_along_their_motion(coarse):
    size = 100, 84
    scene = tuple(cv2.GaussianBlur(6 * plane, (0, 0), 3) for plane in noise((120, 84), 0))
    first, middle, second = (
        tuple(plane[:, left >> s : left + size[0] >> s] for plane, s in zip(scene, (0, 1, 1))) for left in (0, 2, 4)
    )
    (made,) = Flow(size, coarse).between((first, second), first, second, [0.5])
    for plane, truth, a, b in zip(made, middle, first, second):
        assert np.abs(plane - truth)[:, 8:-8].mean() < 0.5 * np.abs((a + b) / 2 - truth)[:, 8:-8].mean()


@pytest.mark.parametrize("size", [(100, 84), (6, 10), (9, 2)])
@pytest.mark.parametrize("reach", [1.5, 40, 1e12])
def test_pictures_move_along_a_flow_as_opencv_moves_them(size, reach):
    first, second = (noise((100, 84), seed)[0][: size[1], : size[0]] for seed in (0, 1))
    flow = np.random.default_rng(0).normal(0, reach, (3, 3, 2)).astype(np.float32)
    vectors = cv2.resize(flow * np.float32(size) / 3, size).clip(-1000, 1000)
    grid = np.stack(np.meshgrid(*(np.arange(side, dtype=np.float32) for side in size)), 2)
    earlier, later = (
        cv2.remap(plane, grid + step * vectors, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        for plane, step in ((first, -0.25), (second, 0.75))
    )
    (made,) = _by_pixels(first, second, flow, [0.25])
    assert np.abs(made - (0.75 * earlier + 0.25 * later)).mean() < 0.02 * first.std()
