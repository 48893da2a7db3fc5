"""Soft models, training and plots; and that nothing a user adds is ignored."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from torch import nn
from torch.nn.utils.parametrize import register_parametrization
from truth import Ising, random_model, seeded

import texgibbs
from texgibbs import (
    FilterBank,
    GibbsModel,
    GibbsSampler,
    Histogram,
    InputError,
    InputNote,
    Learner,
    LocalEnergy,
    Observer,
    PairwiseModel,
    Potentials,
    fit_energy,
    pseudo_likelihood,
)
from texgibbs.filters import spectrum_analyser
from texgibbs.learning import StepRule
from texgibbs.methods import ising
from texgibbs.models import GreyScale

NOISE = torch.rand(2, 1, 9, 11, generator=seeded())


def test_potentials_are_interpolated_between_the_centres_of_the_bins():
    bins, values = Histogram([0.0, -2.0], [4.0, 1.0], [4, 3]), torch.randn(2, 4, generator=seeded())
    responses = 6 * torch.randn(3, 2, 5, 5, generator=seeded())
    found = Potentials(bins, values)(responses).detach()
    for k, centres in enumerate(([0.5, 1.5, 2.5, 3.5], [-1.5, -0.5, 0.5])):
        wanted = np.interp(responses[:, k], centres, values[k, : len(centres)])
        np.testing.assert_allclose(found[:, k], wanted, atol=1e-5)


@pytest.mark.parametrize("statistic", ["difference", "cooccurrence"])
def test_a_soft_model_of_pairs_is_exact_at_the_levels(statistic):
    greys = GreyScale.fit(torch.tensor([[[[0.1, 0.2, 0.7]]]]), 3)
    model = PairwiseModel([(0, 1), (2, -3), (2, 3)], greys, statistic=statistic)
    model.potentials.data.normal_(generator=seeded())
    levels = (3 * NOISE).byte()
    torch.testing.assert_close(model.soft()(levels), model(levels), atol=1e-4, rtol=0)


def test_a_soft_frame_model_nears_the_hard_one_and_has_every_gradient():
    model = random_model([[[1.0, -1.0]], torch.eye(3), spectrum_analyser(3, 0)], 8, bins=16)
    model.potentials.data = torch.linspace(0, 3, 16).sin().expand(3, 16).clone()
    soft, pictures = model.soft(), model.greys(model.greys.quantise(NOISE)).requires_grad_()
    torch.testing.assert_close(soft(pictures), model(pictures), atol=0, rtol=0.03)
    assert sum(isinstance(each, nn.Conv2d) for each in soft.modules()) == 3
    slopes = torch.autograd.grad(soft(pictures).sum(), [pictures, *soft.parameters()])
    assert len(slopes) == 7 and all(each.abs().max() > 0 for each in slopes)
    torch.autograd.grad(model(pictures).sum(), model.potentials)
    with pytest.raises(InputError, match=r"soft\(\)"):
        model(pictures).sum().backward()


def test_the_pseudo_likelihood_is_the_ising_models_logistic():
    levels = NOISE.round().long()
    spins = 2.0 * levels[:, 0] - 1
    around = sum(spins.roll(by, dim) for by in (1, -1) for dim in (1, 2))
    wanted, energy = nn.functional.logsigmoid(0.6 * spins * around), LocalEnergy(Ising(0.3), 2)
    torch.testing.assert_close(pseudo_likelihood(energy, levels, periodic=True), wanted)
    torch.testing.assert_close(pseudo_likelihood(energy, levels), wanted[:, 1:-1, 1:-1])


def test_the_docs_standard_error_covers_the_coupling():
    page = (Path(__file__).parents[2] / "docs/energies.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    chains = GibbsSampler(ising(0.3), torch.zeros(200, 1, 32, 32), generator=seeded())
    chains.sweep(60)
    found = np.array([names["estimate"](each) for each in chains.images.split(1)])
    assert 0.9 <= np.mean(abs(found[:, 0] - 0.3) < 1.96 * found[:, 1]) <= 0.99


class Quadratic(nn.Module):
    def __init__(self):
        super().__init__()
        self.weights = nn.Parameter(torch.zeros(2, 1, 1))

    def forward(self, x):
        return 30 * self.weights * torch.cat([(x[..., 1:] - 0.5) ** 2, x.diff() ** 2], 1)


@pytest.mark.parametrize("sampler", ["langevin", "gibbs"])
def test_training_matches_the_energys_moments(sampler, tmp_path):
    """At the maximum of the likelihood, the chains have the exemplar's sufficient statistics."""

    def moments(x):
        return torch.stack([(x - 0.5).square().mean(), x.diff().square().mean()])

    grass = texgibbs.example_image("grass")[..., :48, :48]
    options = {"sampler": sampler, "size": 24, "samples": 8, "generator": seeded()}
    untrained, fit = (
        fit_energy(grass, LocalEnergy(Quadratic(), 12), steps=steps, rate=rate, **options)
        for steps, rate in ((1, 1e-9), (120, 0.05))
    )
    wanted = moments(fit.exemplar)
    torch.testing.assert_close(moments(fit.images), wanted, rtol=0.12, atol=0)
    assert (moments(untrained.images) > 1.5 * wanted).all()
    fit.model.save(file := tmp_path / "model.pt")
    again = texgibbs.load_model(file, Quadratic())
    assert torch.equal(*(m.sample(8, sweeps=4, generator=seeded()) for m in (again, fit.model)))
    for module, message in (None, "needs its network"), (Ising(0.0), "does not fit"):
        with pytest.raises(InputError, match=message):
            texgibbs.load_model(file, module)


def test_training_takes_colour_an_optimiser_and_observers():
    class Names(Observer, list):
        def step(self, loop):
            self.append((loop.name, loop.pictures().shape[1]))

    net, seen = nn.Sequential(nn.Conv2d(3, 2, 3), nn.Softplus()), Names()
    before, bias = net[0].weight.clone(), net[0].bias.clone()
    tissue, optimiser = texgibbs.example_image("tissue"), torch.optim.SGD([net[0].weight], 0.1)
    options = {"optimiser": optimiser, "steps": 2, "size": 12, "observers": [seen]}
    fit_energy(tissue[..., :32, :32], LocalEnergy(net, channels=3), **options)
    assert seen[:3] == [("training", 3)] * 2 + [("sampling", 3)]
    assert not torch.equal(net[0].weight, before) and torch.equal(net[0].bias, bias)


def changed(kind, method, change):
    return type("Mine", (kind,), {method: lambda *a, **k: change(getattr(kind, method)(*a, **k))})


@pytest.mark.parametrize("method", ["forward", "energy_per_pixel", "histograms", "hook"])
def test_an_override_of_the_energy_is_refused_unless_it_changes_nothing(gravel, method):
    def chains(change):
        kind = GibbsModel if method == "hook" else changed(GibbsModel, method, change)
        model = kind.from_exemplar(gravel, ["Dx"])
        if method == "hook":
            model.register_forward_hook(lambda *given: change(given[2]))
        return GibbsSampler(model, NOISE)

    assert chains(lambda x: x + 0).sweep() > 0
    with pytest.raises(InputError, match="LocalEnergy"):
        chains(lambda x: 2 * x)


@pytest.mark.parametrize("fit", [texgibbs.fit_frame, texgibbs.fit_spectral])
def test_filters_that_are_not_linear_are_refused(gravel, fit):
    kernels = [[[1.0, -1.0]]]
    for filters in (
        changed(FilterBank, "responses", lambda maps: map(abs, maps))(kernels),
        changed(FilterBank, "forward", abs)(kernels),
        changed(nn.Conv2d, "forward", abs)(1, 2, 3),
        nn.Sequential(nn.Conv2d(1, 2, 3), nn.ReLU()),
    ):
        with pytest.raises(InputError, match="LocalEnergy"):
            fit(gravel, filters, steps=1, size=8)
    assert fit(gravel, changed(FilterBank, "responses", iter)(kernels), steps=1, size=8)


def test_chains_follow_taps_that_change_or_are_parametrised():
    model = random_model([[[1.0, 0.4], [-0.7, 0.3]]], 3)
    chains = GibbsSampler(model, NOISE)
    for change in (
        lambda: model.bank.kernel_0.neg_(),
        lambda: register_parametrization(model.bank, "kernel_0", nn.Softsign()),
    ):
        change()
        chains.sweep()
        plain = random_model([[[1.0, 0.4], [-0.7, 0.3]]], 3)
        plain.bank.kernel_0.copy_(model.bank.kernel_0)
        torch.testing.assert_close(chains.histograms(), plain.histograms(chains.images))


def test_a_learner_refuses_what_it_cannot_learn(gravel):
    model = GibbsModel.from_exemplar(gravel, ["Dx"])
    register_parametrization(model, "potentials", nn.Tanh())
    assert model.sample(8, sweeps=2).shape == (1, 1, 8, 8)
    for each, advice in (model, "fit_energy"), (model.soft(), "fit_energy"), (ising(1), "target"):
        with pytest.raises(InputError, match=advice):
            Learner(GibbsSampler(each, NOISE), 1)


def test_a_picture_on_another_scale_gets_a_note():
    for energy in ising(0.3), ising(0.3).soft():
        for wrong in 255 * NOISE, 2 * NOISE - 1:
            with pytest.warns(InputNote, match=r"outside \[0, 1\]"):
                energy(wrong)


def test_a_fit_takes_a_users_step_rule(gravel):
    class Constant(StepRule):
        rate = 0.5

        def direction(self, histograms, target):
            return torch.ones_like(target)

    fit = texgibbs.fit_frame(gravel, ["Dx"], select="all", rule=Constant, steps=2, size=8)
    assert (fit.model.potentials == 0.5).all()


def test_a_plot_shows_the_models_own_values_on_labelled_axes(gravel):
    fit = texgibbs.fit_frame(gravel, {"$x^": [[1, -1]], "b": [[1]]}, select="all", steps=4, size=16)
    figure, model = fit.plot(["$x^"], Figure()), fit.model
    figure.draw_without_rendering()
    _, histograms, potentials = figure.axes
    edges = model.histogram.edges(0)
    values = model.potentials.detach()[0, : len(edges) - 1]
    np.testing.assert_allclose(potentials.lines[0].get_ydata()[::2], values - values.min())
    np.testing.assert_allclose(histograms.lines[0].get_xdata()[::2], edges)
    assert histograms.lines[0].get_ydata().sum() == pytest.approx(2)
    assert all(each.get_xlabel() and each.get_ylabel() for each in (histograms, potentials))
    assert not model.plot(figure=Figure()).axes[2].lines
