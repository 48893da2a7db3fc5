"""A user's own module, under Gibbs and Langevin sweeps."""

import pickle

import numpy as np
import pytest
import torch
from scipy import ndimage, special, stats
from simulated import simulated
from torch import nn
from truth import Ising, all_images, distribution, observed_energies, p_value, seeded

from texgibbs import (
    GibbsSampler,
    InputError,
    LangevinSampler,
    LocalEnergy,
    Observation,
    log_partition,
)
from texgibbs.methods import ising
from texgibbs.models import local
from texgibbs.samplers import Sweeps, langevin
from texgibbs.samplers.backends.local import LocalChains
from texgibbs.samplers.gibbs import white_noise


def network(first=(2, 2), *middle):
    net = nn.Sequential(nn.Conv2d(1, 4, first), *middle, nn.Tanh(), nn.Conv2d(4, 2, 1))
    for k, each in enumerate(net.parameters()):
        each.data = torch.randn(each.shape, generator=seeded(k))
    return net


def by_scipy(net, greys):
    """The energies of `(n, H, W)` greys under a `network`."""
    taps, bias, mix, last = (each.detach().double().numpy() for each in net.parameters())
    hidden = np.stack([ndimage.correlate(greys, each, mode="grid-wrap") for each in taps], -1)
    return (np.tanh(hidden + bias) @ mix[..., 0, 0].T + last).sum((1, 2, 3))


@pytest.mark.parametrize("size", [(5, 7), (1, 4), (2, 2)])
def test_the_energy_is_the_modules_sum_on_a_torus_and_has_its_gradients(size):
    net = network((3, 4)).double()
    energy, greys = LocalEnergy(net), torch.rand(2, 1, *size, generator=seeded()).double()
    assert energy.window == (3, 4)
    np.testing.assert_allclose(energy(greys).detach(), by_scipy(net, greys[:, 0].numpy()))
    assert torch.autograd.gradcheck(energy, greys.requires_grad_())
    assert torch.autograd.grad(energy(greys).sum(), net[0].weight)[0].abs().min() > 0


def sampled(size, levels, sweeps=12, temperature=1.0, **options):
    energy = LocalEnergy(network(), levels)
    start = white_noise(energy, size, 4000, seeded())
    chains = GibbsSampler(energy, start, generator=seeded(1), **options)
    chains.sweep(sweeps, temperature)
    return chains.images, by_scipy(energy.module, all_images(levels, size) / (levels - 1))


@pytest.mark.parametrize(
    ("size", "levels", "move"),
    [((2, 5), 2, "gibbs"), ((1, 5), 3, "overrelaxed"), ((2, 2), 4, "metropolis")],
)
def test_sweeps_have_the_enumerated_distribution(size, levels, move):
    images, energies = sampled(size, levels, 12 if move == "gibbs" else 60, 1.5, move=move)
    assert p_value(images, distribution(energies, 1.5), levels) > 1e-3


def test_the_enumeration_catches_neighbours_that_change_together(monkeypatch):
    monkeypatch.setattr(LocalChains, "supports", lambda _: [np.ones((2, 1), bool)])
    images, energies = sampled((2, 5), 2)
    assert p_value(images, distribution(energies), 2) < 1e-6


def test_a_field_and_an_observation_add_their_energies():
    field, states = torch.randn(1, 2, 2, 4, generator=seeded()), all_images(2, (2, 4))
    scan = Observation(torch.tensor([[[0.2, 0.9]]]), zoom=2, noise=0.3)
    images, energies = sampled((2, 4), 2, field=field, observed=scan)
    energies += np.where(states, *field[0].flip(0).numpy()).sum((1, 2))
    energies += observed_energies(states, scan, [0, 1])
    assert p_value(images, distribution(energies), 2) > 1e-3


def test_ising_as_a_module_agrees_with_ising_also_in_pieces(monkeypatch):
    start, fixed = torch.rand(3, 1, 23, 10, generator=seeded()), torch.eye(23, 10)
    monkeypatch.setitem(local.PIXELS_AT_ONCE, "cpu", 50)
    chains, wanted = (
        GibbsSampler(model, start, fixed=fixed, generator=seeded())
        for model in (LocalEnergy(Ising(0.37), 2), ising(0.37))
    )
    for name in "conditional_energies", "energy_per_pixel":
        torch.testing.assert_close(getattr(chains, name)(), getattr(wanted, name)())
    copy = pickle.loads(pickle.dumps(chains))
    assert chains.sweep(2) == copy.sweep(2) > 0.1 and torch.equal(chains.images, copy.images)
    assert torch.equal(chains.images[..., fixed > 0], wanted.images[..., fixed > 0])


def test_mixing_and_the_partition_function_take_a_module():
    energy = LocalEnergy(network(), 2)
    truth = special.logsumexp(-by_scipy(energy.module, 1.0 * all_images(2, (2, 4)))) / 8
    found = log_partition(energy, (2, 4), chains=200, sweeps=40, generator=seeded())
    assert (found.forward, found.reverse) == pytest.approx((truth, truth), abs=0.02)
    start = torch.arange(4.0).view(4, 1, 1, 1).expand(4, 1, 4, 4) % 2
    for coupling in 0.05, 3.0:
        chains = GibbsSampler(LocalEnergy(Ising(coupling), 2), start, generator=seeded())
        assert (Sweeps(chains, 100).run().mixing().r_hat < 1.1) == (coupling < 1)


class Function(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


def test_an_infinite_term_is_a_constraint():
    hard = Function(lambda x: torch.where(x[..., 1:] * x[..., :-1] > 0.5, torch.inf, 0.0))
    chains = GibbsSampler(LocalEnergy(hard, 2), torch.ones(3000, 1, 1, 5), generator=seeded())
    chains.sweep(15)
    states = all_images(2, (1, 5))
    allowed = (states * np.roll(states, 1, 2)).sum((1, 2)) == 0
    assert chains.model(chains.images).max() == 0
    codes = chains.images.flatten(1).numpy() @ 2 ** np.arange(5)[::-1]
    assert stats.chisquare(np.bincount(codes, minlength=32)[allowed]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (network(3, nn.BatchNorm2d(4)), "batch statistics"),
        (network(3, nn.Dropout()), "random"),
        (network(3, nn.InstanceNorm2d(4)), "beyond its window"),
        (network(3, nn.Conv2d(4, 4, 3, padding="same")), "padding"),
        (network(3, nn.AdaptiveAvgPool2d(1)), "global pooling"),
        (network(3, nn.MaxPool2d(2)), "stride"),
        (Function(lambda x: x - 0.01 * x.mean((2, 3), keepdim=True)), "global pooling"),
        (Function(lambda x: x.sum((1, 2, 3))), "global pooling"),
        (nn.Conv2d(3, 1, 3), "1 channel"),
    ],
)
def test_a_module_that_is_not_local_is_refused_with_the_cause(module, cause):
    before = {key: value.clone() for key, value in module.state_dict().items()}
    with pytest.raises(InputError, match=cause):
        LocalEnergy(module)
    torch.testing.assert_close(dict(module.state_dict()), before)


def test_a_module_is_probed_again_for_its_chains():
    energy = LocalEnergy(network(21, nn.BatchNorm2d(4)).eval())
    assert energy.window == (21, 21)
    with pytest.raises(InputError, match="batch statistics"):
        GibbsSampler(energy.train(), torch.zeros(1, 1, 8, 8))


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a real GPU")
def test_sweeps_read_nothing_from_the_device():
    with simulated() as gpu:
        energy, start = LocalEnergy(network().cuda(), 3), torch.rand(2, 1, 6, 6).cuda()
        for chains in GibbsSampler(energy, start), LangevinSampler(energy, start):
            gpu.reads = 0
            assert chains.sweep(2).is_cuda and chains.images.is_cuda and gpu.reads == 0


def gaussian_p_value(plant=lambda: None, most=0.75, temperature=2.0):
    """Whitened by the true covariance, the chains' squared lengths are chi-square."""
    root = torch.eye(6) + 0.3 * torch.randn(6, 6, generator=seeded())

    def energy(x):
        return ((x.flatten(1) - 3) @ root).square().sum(1) / 2

    chains = LangevinSampler(energy, torch.zeros(3000, 3, 1, 2), warm_up=80, generator=seeded())
    chains.sweep(80, temperature)
    sizes = chains.step_sizes
    plant()
    assert 0.4 < chains.sweep(250, temperature) < most
    assert torch.equal(chains.step_sizes, sizes)
    return stats.kstest(2 * energy(chains.images) / temperature, "chi2", [6]).pvalue


def test_langevin_chains_have_the_gaussians_distribution():
    assert gaussian_p_value() > 1e-3


def test_the_gaussian_catches_a_missing_correction(monkeypatch):
    def accept_all():
        monkeypatch.setattr(langevin, "uniform", lambda shape, *_: torch.zeros(shape))

    assert gaussian_p_value(accept_all, 1.01) < 1e-6


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda x: x.detach().sum((1, 2, 3)), "no gradient"),
        (ising(0.3), r"soft\(\)"),
        (lambda x: x.sum(), "one for each"),
        (lambda x: x.log().sum((1, 2, 3)), "not finite"),
    ],
)
def test_langevin_names_an_energy_that_it_cannot_use(energy, message):
    with pytest.raises(InputError, match=message):
        LangevinSampler(energy, torch.zeros(2, 1, 4, 4)).sweep()
