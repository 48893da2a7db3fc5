import numpy as np
import pytest
import torch
from scipy import stats
from truth import seeded

from texgibbs import InputNote, example_image, fit_frame
from texgibbs.evidence.noise import estimate_noise, noise_on_flat_regions
from texgibbs.evidence.observation import Observation
from texgibbs.inference import LogPartition, anomaly_map, bits_per_pixel, posterior

GRAVEL = example_image("gravel")
SOUND = GRAVEL[..., 128:224, :96]
Y, X = np.indices((96, 96))


@pytest.fixture(scope="module")
def model():
    bank = ["intensity", "Dx", "Dy", "LoG(1)"]
    return fit_frame(GRAVEL[..., :128, :128], bank, steps=60, size=48, generator=seeded()).model


@pytest.mark.parametrize(
    ("flaw", "values"),
    [
        (np.hypot(Y - 40, X - 50) < 12, SOUND.mean()),
        (np.hypot(Y, X) < 18, SOUND.mean()),
        ((abs(Y - X - 9) < 2) & (abs(X - 40) < 20), 1.0),
        (np.hypot(Y - 60, X - 30) < 12, torch.rand(96, 96, generator=seeded()) * 0.6 + 0.2),
    ],
    ids=["stain", "stain in a corner", "scratch", "another texture"],
)
def test_a_flaw_stands_out_whether_it_is_too_likely_or_too_unlikely(model, flaw, values):
    found = anomaly_map(model, torch.where(torch.from_numpy(flaw), values, SOUND))[0, 0].numpy()
    area = stats.mannwhitneyu(found[flaw], found[~flaw]).statistic / flaw.sum() / (~flaw).sum()
    assert np.isfinite(found).all() and area > 0.9


@pytest.mark.filterwarnings("ignore:Only .* ever changed")
@pytest.mark.parametrize("factor", [1 / 16, 1 / 4])
def test_another_scale_of_values_is_named(model, factor):
    bits_per_pixel(model, SOUND, LogPartition(0, 0))
    with pytest.warns(InputNote, match="range from .* rescale"):
        bits_per_pixel(model, SOUND * factor, LogPartition(0, 0))
    with pytest.warns(InputNote, match="range from .* rescale"):
        posterior(model, SOUND * factor, noise=0.01, sweeps=2)


def test_a_constant_background_does_not_count_as_free_of_noise():
    noise, disc = 0.1 * torch.randn(96, 96, generator=seeded()), np.hypot(Y - 48, X - 48) < 33
    flat, textured = (
        Observation((e + noise) * torch.from_numpy(disc)) for e in (SOUND[0] ** 0, SOUND[0])
    )
    assert noise_on_flat_regions(flat) == pytest.approx(0.1, rel=0.1)
    assert estimate_noise(textured, GRAVEL[0]) == pytest.approx(0.1, rel=0.2)
    assert noise_on_flat_regions(Observation(torch.from_numpy(disc[None] * 1.0))) < 0.01
