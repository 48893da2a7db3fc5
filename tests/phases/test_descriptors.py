import numpy as np
import pytest
from scipy import ndimage
from truth import seeded, spheres_two_point

from texgibbs import InputError
from texgibbs.phases import describe, overlapping_spheres, tortuosity


def test_the_spheres_have_their_closed_form():
    pores = overlapping_spheres((80, 80, 80), 3, 0.3, seeded()) == 0
    got = describe(pores, 8)
    np.testing.assert_allclose(got.two_point.mean(0), spheres_two_point(8, 3, 0.3), atol=0.012)
    # A segment is clear if no centre lies within a radius of it: a sphere and a cylinder.
    np.testing.assert_allclose(got.lineal_path.mean(0), 0.3 ** (1 + np.arange(9) / 4), atol=0.012)


def test_stripes_have_their_figures():
    got = describe(np.broadcast_to(np.arange(400) % 8 < 4, (6, 400)), 4)
    assert (got.fraction, got.largest) == (0.5, 1 / 50)
    assert got.surface == pytest.approx(99 / 399 / 2)
    np.testing.assert_allclose(got.two_point[1], [0.5, 0.375, 0.25, 0.125, 0], atol=0.005)
    assert np.isnan(got.correlation_lengths[0])
    assert got.correlation_lengths[1] == pytest.approx(2 * (1 - 1 / np.e), abs=0.03)


def test_a_winding_channel_has_its_length_squared_and_a_closed_one_infinity():
    mask = np.zeros((9, 3, 8), bool)
    mask[:5, 1, 0] = mask[4, 1] = mask[4:, 1, 7] = True
    assert tortuosity(mask, 0) == pytest.approx((16 / 9) ** 2)
    assert tortuosity(mask, 1) == np.inf
    with pytest.raises(InputError, match="labels == 0"):
        tortuosity(mask.astype(int))


def test_tortuosity_agrees_with_a_dense_solve():
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(10, 12, 12)), 1) > -0.03
    sites = np.argwhere(mask)
    links = (np.abs(sites[:, None] - sites).sum(2) == 1).astype(float)
    inlet, outlet = (2.0 * (sites[:, 0] == z) for z in (0, 9))
    level = np.linalg.solve(np.diag(links.sum(1) + inlet + outlet + 1e-10) - links, inlet)
    assert tortuosity(mask, 0) == pytest.approx(len(sites) / (100 * outlet @ level), rel=0.005)
