import math

import numpy as np
import pytest
import torch
from scipy import ndimage, special
from truth import all_images, distribution, energies, random_model, seeded

from texgibbs import (
    InputError,
    InputNote,
    bits_per_pixel,
    example_image,
    fit_csa,
    log_partition,
    posterior,
)
from texgibbs.inference import LogPartition, surprise_map
from texgibbs.methods import auto_binomial, ising, potts


def kaufman(coupling, side):
    """log Z for each spin of the Ising model on a square torus (Kaufman 1949)."""
    k, sinh = np.arange(2 * side), math.sinh(2 * coupling)
    gamma = np.arccosh(math.cosh(2 * coupling) ** 2 / sinh - np.cos(np.pi * k / side))
    gamma[0] = 2 * coupling + math.log(math.tanh(coupling))
    terms = [2 * f(side * gamma[odd::2] / 2) for odd in (0, 1) for f in (np.cosh, np.sinh)]
    logs, signs = [np.log(np.abs(t)).sum() for t in terms], [np.sign(t).prod() for t in terms]
    return math.log(2 * sinh) / 2 + (special.logsumexp(logs, b=signs) - math.log(2)) / side**2


@pytest.mark.parametrize(("coupling", "options"), [(0.3, {"sweeps": 500}), (0.44, {"chains": 2})])
def test_log_z_of_the_ising_model_is_the_closed_form(coupling, options):
    found = log_partition(ising(coupling), generator=seeded(), **options)
    assert [found.forward, found.reverse] == pytest.approx([kaufman(coupling, 64)] * 2, abs=0.002)


def test_a_tiny_frame_models_likelihoods_are_those_of_enumeration():
    model = random_model([torch.randn(2, 3, generator=seeded()), [[1.0]]], 3, strength=0.7)
    images = all_images(3, (2, 3))
    found = log_partition(model, (2, 3), chains=2000, sweeps=60, generator=seeded())
    got = bits_per_pixel(model, torch.from_numpy(images[::100, None]) / 2, found, periodic=True)
    wanted = -np.log2(distribution(energies(model, images))[::100]) / 6
    np.testing.assert_allclose(got, np.stack([wanted, wanted], 1), atol=0.005)


def test_too_few_sweeps_are_not_tight():
    assert not log_partition(potts(8, 2.0), 32, sweeps=3, generator=seeded()).is_tight
    assert LogPartition(1.0, 1.01).is_tight
    with pytest.raises(InputError, match="frame or csa"):
        log_partition(object())


@pytest.mark.parametrize("blur", [0, 1.0])
def test_intervals_hold_a_sample_of_the_model_as_often_as_they_say(blur):
    model = auto_binomial(8, -2.8, {(0, 1): 0.2, (1, 0): 0.2})
    truth = model.sample(128, sweeps=300, generator=seeded())[0, 0, :96, :96]
    noisy = ndimage.gaussian_filter(truth, blur, truncate=3) + np.random.default_rng(0).normal(
        0, 0.1, truth.shape
    )
    found = posterior(
        model, noisy, blur=blur, noise=0.1, samples=2, sweeps=300, generator=seeded(1)
    )
    level = model.greys.quantise(truth[None, None])[0].long()
    # A uniform place within the true level's own share makes its quantile continuous.
    below, own = (
        each.gather(0, level) for each in (found.probabilities.cumsum(0), found.probabilities)
    )
    quantiles = below - own * torch.rand(own.shape, generator=seeded(2))
    assert 0.88 < ((quantiles > 0.05) & (quantiles < 0.95)).float().mean() < 0.92
    assert float(
        (found.mean - truth).std() / found.deviation.square().mean().sqrt()
    ) == pytest.approx(1, abs=0.05)


def test_potts_labels_a_noisy_picture_whose_borders_do_not_pull():
    truth = (np.arange(48) // 16)[:, None].repeat(48, 1)
    greys, hole = np.array([0.7, 0.2, 0.45]), np.zeros((48, 48), bool)
    hole[20:26, 10:20] = True
    noisy = greys[truth] + np.random.default_rng(0).normal(0, 0.15, truth.shape) + 5 * hole
    found = posterior(potts(3, 1.2), noisy, greys=greys.tolist(), mask=hole, generator=seeded())
    assert found.noise == pytest.approx(0.15, rel=0.1)
    right = found.labels.numpy() == truth
    assert min(right.mean(), right[hole].mean(), right[[0, -1]].mean()) > 0.95


def test_a_flaw_in_a_weave_is_the_most_surprising_place():
    wave = (torch.arange(96) * torch.pi / 4).sin()
    weave = 0.5 + 0.15 * (wave + wave[:, None]) + 0.04 * torch.randn(96, 96, generator=seeded())
    model = fit_csa(weave.clamp(0, 1), select=8, reach=10, steps=80, generator=seeded()).model
    weave[40:50, 60:70] = weave[44:54, 64:74].clone()
    y, x = divmod(int(surprise_map(model, weave.clamp(0, 1)).nan_to_num(0).argmax()), 96)
    assert 38 <= y < 52 and 58 <= x < 72


def test_only_pixels_in_doubt_count_as_frozen():
    grass = example_image("grass")[..., :32, :32]
    model = fit_csa(grass, [[0, 1], [1, 0]], steps=20, generator=seeded()).model
    hole = torch.zeros(32, 32).index_fill(0, torch.tensor([10, 11]), 1)
    options = {"noise": 0.004, "mask": hole, "sweeps": 20, "generator": seeded()}
    deviation = posterior(model, grass, **options).deviation[0, 0]  # a warning would fail it
    assert deviation[hole == 1].mean() > 10 * deviation[hole == 0].mean()
    model.potentials.data *= 1000
    with pytest.warns(InputNote, match="nearly frozen"):
        posterior(model, grass, **options)
