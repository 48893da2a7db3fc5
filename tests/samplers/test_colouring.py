import numpy as np
import pytest

from texgibbs.samplers.colouring import colour


@pytest.mark.parametrize("seed", range(12))
def test_no_window_covers_two_pixels_of_a_class(seed):
    random = np.random.default_rng(seed)
    size = tuple(random.integers(1, 15, 2))
    supports = [
        random.random([random.integers(1, min(5, s) + 1) for s in size]) < 0.6 for _ in "ab"
    ]
    classes = colour(supports, size)
    for support in supports:
        dy, dx = np.nonzero(support)
        for y, x in np.ndindex(size):
            covered = classes[(y + dy) % size[0], (x + dx) % size[1]]
            assert len(set(covered)) == len(covered)


def test_four_neighbour_pairs_give_the_checkerboard():
    classes = colour([np.ones((1, 2), bool), np.ones((2, 1), bool)], (6, 8))
    assert (classes == np.indices((6, 8)).sum(0) % 2).all()


def test_a_square_filter_needs_its_area_in_classes():
    assert colour([np.ones((3, 3), bool)], (12, 9)).max() + 1 == 9
