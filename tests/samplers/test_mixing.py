import numpy as np
import pytest
import torch
from scipy import signal, stats
from truth import seeded

from texgibbs import GibbsSampler, InputError
from texgibbs.methods import ising
from texgibbs.samplers import Sweeps, mixing


def autoregressive(rho, chains=4, draws=20_000):
    noise = np.random.default_rng(0).normal(size=(chains, draws + 500))
    return torch.from_numpy(signal.lfilter([1], [1, -rho], noise)[:, 500:].copy())


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_an_autoregressive_chain_has_its_known_effective_size(rho):
    found = mixing(autoregressive(rho, draws=100_000))
    assert found.effective_samples == pytest.approx(400_000 * (1 - rho) / (1 + rho), rel=0.1)
    assert found.r_hat < 1.005 and found.is_good


def test_chains_apart_or_adrift_are_not_mixed():
    values = autoregressive(0, chains=2)
    apart = values + torch.tensor([[1.0], [-1.0]])
    adrift = values + (2.0 * (torch.arange(20_000) < 10_000) - 1)
    for each in apart, adrift:
        scores = stats.norm.ppf((stats.rankdata(each) - 3 / 8) / (each.numel() + 1 / 4))
        halves = scores.reshape(4, -1)
        wanted = (1 + halves.mean(1).var(ddof=1) / halves.var(1).mean()) ** 0.5
        assert mixing(each).r_hat == pytest.approx(wanted, rel=0.001)
    assert not mixing(autoregressive(0.9, draws=100)).is_good


def test_one_frozen_chain_is_found_in_any_of_several_numbers():
    healthy = autoregressive(0, draws=1000)
    frozen = healthy.index_fill(0, torch.tensor(3), 0)
    assert mixing(healthy).is_good
    assert mixing(torch.stack([healthy, frozen], 2)).r_hat > 1.4


def test_auto_goes_on_until_the_chains_mix():
    start = torch.rand(4, 1, 16, 16, generator=seeded())
    loops = [
        Sweeps(GibbsSampler(ising(c), start, generator=seeded(1)), "auto").run()
        for c in (0.05, 0.3)
    ]
    assert all(each.mixing().is_good for each in loops)
    assert loops[0].step < loops[1].step


def test_too_little_is_refused_and_a_constant_says_nothing():
    with pytest.raises(InputError, match="at least 2 chains"):
        mixing(torch.rand(1, 50))
    assert not mixing(torch.ones(2, 50)).is_good


@pytest.mark.parametrize(("coupling", "good"), [(0.15, True), (0.6, False)])
def test_a_hot_ising_field_mixes_and_a_quenched_one_does_not(coupling, good):
    start = torch.rand(4, 1, 32, 32, generator=seeded())
    sweeps = Sweeps(GibbsSampler(ising(coupling), start, generator=seeded(1)), 1600).run()
    assert sweeps.mixing().is_good == good
