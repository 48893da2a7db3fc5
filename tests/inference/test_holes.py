import math
import pickle

import numpy as np
import pytest
import torch
from scipy import linalg, ndimage, special
from truth import all_images, energies, random_model, seeded

from texgibbs import InputNote, Observer, example_image, fit_frame, posterior
from texgibbs.inference.kriging import NUGGET, kriged
from texgibbs.pictures.colour import chroma_of, to_grey
from texgibbs.pictures.masks import separate_holes


def weave(rows, columns, seed):
    ys, xs = torch.arange(rows)[:, None] + 3.0 * seed, torch.arange(columns)
    waves = (2 * math.pi * ys / 7.3).sin() + (2 * math.pi * xs / 5.7 + seed).sin()
    return 0.5 + 0.15 * waves + 0.03 * torch.randn(rows, columns, generator=seeded(seed))


@pytest.fixture(scope="module")
def model():
    return fit_frame(weave(90, 90, 0), select=7, size=48, steps=100, generator=seeded()).model


def test_kriging_draws_from_the_gaussian_conditional():
    """A row of 14 pixels, against the dense formulas."""
    amplitudes = torch.zeros(1, 1, 20, 2)
    amplitudes[..., 0] = (-((torch.fft.fftfreq(20).abs() - 0.15) ** 2) / 0.004).exp()
    correlation = np.fft.ifft(amplitudes[0, 0, :, 0].square()).real
    covariance = linalg.toeplitz((correlation / correlation[0] * (1 - np.arange(20) / 20))[:14])
    values = torch.randn(14, generator=seeded()).numpy() + 2
    known = (np.arange(14) < 5) | (np.arange(14) > 10)
    mean, given = values[known].mean(), torch.tensor(np.where(known, values, np.nan)).float()
    for noise in 0, 0.8:
        doubt = max(NUGGET, noise**2) * np.eye(known.sum())
        gains = np.linalg.solve(covariance[known][:, known] + doubt, covariance[known]).T
        draws = kriged(amplitudes, given[None, None], 4000, seeded(1), noise)[:, 0, 0].numpy()
        np.testing.assert_allclose(draws.mean(0), mean + gains @ (values[known] - mean), atol=0.05)
        np.testing.assert_allclose(
            np.cov(draws.T), covariance - gains @ covariance[known], atol=0.06
        )


def test_a_filled_hole_has_the_enumerated_conditional_distribution():
    small = random_model([[[1.0, -1.0]], [[1.0], [0.5]]], 3, strength=0.7)
    small.target += 1 / 6
    levels = torch.randint(3, (30, 30), generator=seeded())
    hole = torch.zeros(30, 30, dtype=torch.bool)
    hole[14:16, 14:16] = True
    variants = np.repeat(levels[None, 12:18, 12:18].numpy(), 81, 0)
    variants[:, 2:4, 2:4] = all_images(3, (2, 2))
    chances = special.softmax(-energies(small, variants))
    wanted = [np.tensordot(chances, variants[:, 2:4, 2:4] == k, 1) for k in range(3)]
    found = posterior(small, levels / 2, mask=hole, samples=40, sweeps=300, generator=seeded())
    np.testing.assert_allclose(found.probabilities[:, 14:16, 14:16], wanted, atol=0.025)
    assert torch.equal(found.labels[~hole], levels[~hole])
    assert (found.probabilities.amax(0)[~hole] == 1).all()


@pytest.mark.parametrize("corner", [(20, 20), (0, 40)])
def test_a_weave_is_continued_in_step_and_nothing_else_changes(model, corner):
    truth, hole = weave(64, 64, 1), torch.zeros(64, 64, dtype=torch.bool)
    hole[corner[0] : corner[0] + 24, corner[1] : corner[1] + 24] = True
    found = posterior(model, truth * ~hole, mask=hole, samples=2, sweeps=100, generator=seeded())
    for made in *found.samples[:, 0], pickle.loads(pickle.dumps(found)).mean[0, 0]:
        assert torch.equal(made[~hole], truth[~hole])
        assert np.corrcoef(made[hole], truth[hole])[0, 1] > 0.75
    deviation = found.deviation[0, 0]
    assert found.noise == deviation[~hole].max() == 0 and deviation[hole].mean() > 0.02


def test_with_noise_the_rest_is_restored_too(model):
    truth, hole = weave(40, 40, 1), torch.zeros(40, 40, dtype=torch.bool)
    hole[12:28, 12:28] = True
    noisy = truth + 0.15 * torch.randn(40, 40, generator=seeded())
    mean = posterior(model, noisy, mask=hole, noise=0.15, sweeps=100, generator=seeded()).mean[0, 0]
    assert (mean - truth)[~hole].std() < 0.07 and (mean - truth)[hole].std() < 0.09


def test_far_holes_get_chains_of_their_own_whatever_the_pictures_size(model):
    shapes = []

    class Shapes(Observer):
        def end(self, loop):
            shapes.append(loop.sampler.shape[2:])

    truth, hole = weave(700, 900, 2), torch.zeros(700, 900, dtype=torch.bool)
    hole[100:112, 100:112] = hole[600:612, 750:762] = True
    options = {"sweeps": 30, "generator": seeded(), "observers": [Shapes()]}
    made = posterior(model, truth * ~hole, mask=hole, **options).samples[0, 0]
    assert len(shapes) == 2 and np.max(shapes) < 100
    assert torch.equal(made[~hole], truth[~hole])
    assert np.corrcoef(made[hole], truth[hole])[0, 1] > 0.75


@pytest.mark.parametrize("seed", range(5))
def test_separate_holes_cover_the_mask_once_and_lie_apart(seed):
    hole = torch.rand(83, 120, generator=seeded(seed)) < 0.004
    numbers, parts = torch.zeros(83, 120), separate_holes(hole, 6)
    for box, part in parts:
        (own := torch.zeros_like(hole))[box] = part
        near = torch.from_numpy(ndimage.maximum_filter(own.numpy(), 13, mode="constant"))
        assert near.sum() == near[box].sum() and torch.equal(near & hole, own)
        numbers += own
    assert len(parts) > 5 and torch.equal(numbers, hole.float())


def test_a_hole_takes_the_colours_around_it(model):
    grey = weave(60, 60, 3)
    picture = torch.stack([0.2 + 0.7 * grey, grey, 0.4 * grey])[None]
    picture[:, 2, :, 30:] += 0.2
    hole = torch.zeros(60, 60, dtype=torch.bool)
    hole[24:36, 12:48] = True
    options = {"mask": hole, "sweeps": 40, "generator": seeded()}
    found = posterior(model, picture * ~hole, colour=True, **options)
    assert torch.equal(found.samples[..., ~hole], picture[..., ~hole])
    assert (chroma_of(found.samples) - chroma_of(picture))[..., hole].abs().mean() < 0.03
    assert torch.equal(found.mean[..., ~hole], to_grey(picture)[..., ~hole])
    assert posterior(model, picture, **options).samples.shape[1] == 1
    with pytest.warns(InputNote, match="restores greys"):
        tissue = example_image("tissue")[..., :16, :16]
        posterior(model, tissue * 0.8, noise=0.01, sweeps=2, colour=True)
