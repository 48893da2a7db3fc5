import itertools

import numpy as np
import pytest
import torch
from scipy import signal, stats
from truth import seeded

from texgibbs import FilterBank, InputError
from texgibbs.sketch import Dictionary, Sketch, matching_pursuit
from texgibbs.sketch.posterior import Posterior, Prior
from texgibbs.sketch.residual import Residual

DICTIONARY = Dictionary()


def test_the_bases_have_zero_mean_and_unit_norm():
    assert len(DICTIONARY) == 136
    assert all(abs(k.sum()) < 1e-4 and abs(k.norm() - 1) < 1e-5 for k in DICTIONARY.bank.kernels)


@pytest.mark.parametrize("periodic", [False, True])
def test_pursuit_recovers_planted_bases(periodic):
    places, bases = (
        torch.tensor([[20, 22], [25, 70], [70, 30], [68, 75]]),
        torch.tensor([5, 70, 131, 98]),
    )
    weights = torch.tensor([0.9, -1.2, 0.5, 1.5])
    image = Sketch(DICTIONARY, (96, 100), periodic, 0.5, places, bases, weights).paint()
    found = matching_pursuit(image, DICTIONARY, threshold=3, periodic=periodic)
    order = found.places[:, 0].argsort()[places[:, 0].argsort().argsort()]
    assert torch.equal(found.places[order], places)
    assert torch.equal(found.bases[order], bases)
    torch.testing.assert_close(found.coefficients[order], weights, atol=1e-3, rtol=0)
    assert found.explained(image) > 0.9999


@pytest.mark.parametrize("periodic", [False, True])
def test_incremental_responses_equal_recomputed_ones(gravel, periodic):
    image = gravel[..., :50, :45]
    sketch = matching_pursuit(image, DICTIONARY, atoms=25, periodic=periodic)
    assert len(sketch) == 25
    residual = Residual(image, DICTIONARY, periodic, sketch)
    # A picture that does not wrap lies on its mean grey, which the bases may overhang.
    margin = 0 if periodic else 45
    padded = np.pad(image[0, 0] - sketch.mean, margin)
    moved = Sketch(
        DICTIONARY,
        padded.shape,
        True,
        0.0,
        sketch.places + margin,
        sketch.bases,
        sketch.coefficients,
    )
    left = padded - moved.paint()[0, 0].numpy()
    assert residual.energy == pytest.approx(np.square(left).sum(), rel=1e-3)
    for base in (0, 77, 127, 135):
        wanted = signal.correlate2d(left, DICTIONARY.bank.kernels[base][0], "same", "wrap")
        np.testing.assert_allclose(
            residual.responses[base], wanted[margin : margin + 50, margin : margin + 45], atol=1e-4
        )


def test_windowed_pursuit_explains_about_as_much_in_another_order(gravel):
    best, windowed = (
        matching_pursuit(gravel, DICTIONARY, window=w, generator=seeded()) for w in (None, 16)
    )
    assert windowed.explained(gravel) == pytest.approx(best.explained(gravel), abs=0.05)
    assert not torch.equal(best.places[:5], windowed.places[:5])


def test_an_image_with_no_strong_base_says_what_to_change(gravel):
    with pytest.raises(InputError, match="Lower threshold"):
        matching_pursuit(gravel, DICTIONARY, threshold=100)


@pytest.mark.parametrize("method", ["gibbs", "metropolis"])
def test_posterior_samplers_match_the_enumerated_posterior(method):
    taps = torch.nn.functional.normalize(torch.tensor([[1.0, -1, 0.2], [0.3, 1, -1], [1, -2, 1]]))
    shapes = torch.tensor([[0.0, 3, 0], [0, 3, 20], [1, 5, 10]])  # so that every move has a partner
    image, prior = torch.tensor([[[[0.9, 0.1, 0.5]]]]), Prior(activity=0.2, spread=0.6, noise=0.25)
    columns = np.array([np.roll(kernel, x - 1) for kernel in taps for x in range(3)]).T
    states = np.array(list(itertools.product([False, True], repeat=9)))
    exact = np.array(
        [
            stats.multivariate_normal(
                cov=0.25**2 * np.eye(3) + 0.36 * columns[:, on] @ columns[:, on].T
            ).pdf([0.4, -0.4, 0])
            * 0.25 ** on.sum()
            for on in states
        ]
    )
    exact /= exact.sum()

    residual = Residual(image, Dictionary(FilterBank(taps), shapes), periodic=True)
    chain, seen = Posterior(residual, prior, method, 1, 2, seeded()), np.zeros((2000, 9), bool)
    for row in seen:
        chain.advance()
        row[[3 * base + x for base, _, x in residual.active]] = True
    np.testing.assert_allclose(seen.mean(0), exact @ states, atol=0.045)
    counts = np.bincount(seen.sum(1), minlength=10) / len(seen)
    np.testing.assert_allclose(counts, np.bincount(states.sum(1), exact), atol=0.04)
