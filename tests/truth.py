"""Independent truth for tiny lattices, by SciPy and enumeration."""

import itertools

import numpy as np
import torch
from scipy import ndimage, stats

from texgibbs import FilterBank, GibbsModel, Histogram
from texgibbs.models import GreyScale


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def random_model(kernels, levels, bins=6, strength=1.0, seed=0):
    """A model whose bins cover the middle of each filter's range, with random potentials."""
    bank = FilterBank(kernels)
    lows, highs = [], []
    for kernel in bank.kernels:
        low, high = (
            float(kernel.clamp(**side).sum()) * (levels - 1) for side in ({"max": 0}, {"min": 0})
        )
        lows.append(0.0 if len(kernel) == 2 else 0.8 * low - 0.1234)
        highs.append(0.4321 * high if len(kernel) == 2 else 0.8 * high + 0.2137)
    model = GibbsModel(bank, Histogram(lows, highs, bins), GreyScale(levels))
    model.potentials.data = strength * torch.randn(len(bank), bins, generator=seeded(seed))
    return model


def coarse_model(windows, levels, largest=0.5, strength=0.1):
    """Random filters whose taps are multiples of 2⁻⁷ bins, as learned ones are."""
    taps = [torch.rand(each, generator=seeded(sum(each))) * 2 - 1 for each in windows]
    bank = FilterBank([(each * largest * 128).round() / 128 for each in taps])
    lows = torch.stack([(each.sum() * (levels - 1) / 2).round() - 8 for each in bank.kernels])
    model = GibbsModel(bank, Histogram(lows, lows + 16), GreyScale(levels))
    model.potentials.data = strength * torch.randn(len(bank), 16, generator=seeded())
    return model


def energies(model, images):
    """The energy of `(n, H, W)` levels, by SciPy's correlation on the model's integer taps."""
    total = np.zeros(len(images))
    for fixed, potentials in zip(
        model.fixed_filters(), model.potentials.detach().numpy(), strict=True
    ):
        parts = [
            ndimage.correlate(np.asarray(images, float), taps[None].astype(float), mode="grid-wrap")
            for taps in fixed.taps.numpy()
        ]
        if len(parts) == 1:
            bins = (parts[0] + fixed.offset) // 2**16
        else:
            bins = np.hypot(parts[0] // 2**16, parts[1] // 2**16) // 2**6
        total += potentials[bins.clip(0, fixed.bins - 1).astype(int)].sum((1, 2), dtype=float)
    return total


def all_images(levels, size):
    return np.array(list(itertools.product(range(levels), repeat=size[0] * size[1]))).reshape(
        -1, *size
    )


def distribution(energy, temperature=1.0):
    weights = np.exp((energy.min() - energy) / temperature)
    return weights / weights.sum()


def p_value(samples, probabilities, levels):
    """Pearson's test of independent `(n, 1, H, W)` samples against the chances of `all_images`."""
    flat = samples.flatten(1).cpu().numpy().astype(np.int64)
    codes = flat @ levels ** np.arange(flat.shape[1])[::-1]
    observed, expected = (
        np.bincount(codes, minlength=len(probabilities)),
        probabilities * len(codes),
    )
    order = np.argsort(expected, kind="stable")
    order = order[(expected + observed)[order] > 0]
    groups = np.floor(np.cumsum(expected[order]) / 20).astype(int)  # pools the rare states
    groups = np.unique(groups.clip(min=1), return_inverse=True)[1]
    return stats.chisquare(
        *(np.bincount(groups, each[order]) for each in (observed, expected))
    ).pvalue


def draw(probabilities, images, count, seed=0):
    """`(count, 1, H, W)` exact samples."""
    chosen = np.random.default_rng(seed).choice(len(images), count, p=probabilities)
    return torch.from_numpy(images[chosen])[:, None]


def spheres_two_point(reach, radius, porosity):
    """The chance that two sites up to `reach` apart both miss a Poisson process of spheres."""
    apart = np.minimum(np.arange(reach + 1) / radius, 2)
    return porosity ** (1 + 3 * apart / 4 - apart**3 / 16)


def observed_energies(states, observation, greys):
    """Half the squared residuals of `(n, *size)` levels over the noise's variance, by SciPy."""
    corner = np.asarray(greys, float)[states[:, *map(slice, observation.size)]]
    axes, values = range(1, states.ndim), observation.values.numpy()
    shown = ndimage.gaussian_filter(corner, observation.blur, truncate=3, axes=axes)
    split = [n for pair in zip(values.shape[1:], observation.zoom, strict=True) for n in pair]
    cells = shown.reshape(len(states), *split, -1).mean(tuple(2 * k for k in axes))
    squares = (np.moveaxis(cells, -1, 1) - values) ** 2 / (2 * observation.noise**2)
    return np.nansum(squares.reshape(len(states), -1), 1)


class Ising(torch.nn.Module):
    """The Ising model's terms, as a user would write them."""

    def __init__(self, coupling):
        super().__init__()
        self.coupling = torch.nn.Parameter(torch.tensor(coupling))

    def forward(self, greys):
        spins = 2 * greys - 1
        return -self.coupling * spins[..., :-1, :-1] * (spins[..., 1:, :-1] + spins[..., :-1, 1:])
