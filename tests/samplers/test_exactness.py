import numpy as np
import pytest
import torch
from truth import (
    all_images,
    coarse_model,
    distribution,
    draw,
    energies,
    observed_energies,
    p_value,
    random_model,
    seeded,
)

from texgibbs import GibbsSampler, Observation, filter_bank
from texgibbs.filters import Filter
from texgibbs.histograms.blocks import Blocks
from texgibbs.learning.learner import for_each_chain
from texgibbs.matching.marginal.annealing import ErrorSampler
from texgibbs.models.fixed_point import respond
from texgibbs.samplers.backends import torch_ops
from texgibbs.samplers.gibbs import white_noise

ANALYSER = Filter("power", torch.tensor([[[1.0, 0.3], [-0.8, 0.1]], [[0.2, -0.9], [0.5, 0.7]]]))
SQUARE = torch.randn(3, 3, generator=seeded(3))
CHAINS = 4000


def chains(model, size, engine, count=1, seed=0, **options):
    backend, device = engine
    generator = seeded(seed)
    start = white_noise(model.to(device), size, count, generator)
    return GibbsSampler(model, start, backend=backend, generator=generator, **options)


@pytest.mark.parametrize(
    ("kernels", "levels", "size", "temperature"),
    [
        ([SQUARE, [[1.0]]], 2, (3, 3), 1.0),
        ([[[1.0, -1.0]], ANALYSER], 3, (2, 3), 1.5),
        ([[[1.0, -2.0, 0.5]], [[1.0]]], 3, (1, 7), 0.8),
        ([[[1.0, -1.0]], [[0.0, 3.0], [1.0, 0.0]], [[1.0]]], 3, (2, 3), 1.0),  # pairs
    ],
)
@pytest.mark.parametrize("move", ["gibbs", "overrelaxed", "metropolis"])
def test_sweeps_keep_the_enumerated_distribution(engine, move, kernels, levels, size, temperature):
    model = random_model(kernels, levels, strength=0.4)
    images = all_images(levels, size)
    exact = distribution(energies(model, images), temperature)
    sampler = chains(model, size, engine, CHAINS, move=move)
    sampler.reset(draw(exact, images, CHAINS))
    assert sampler.sweep(2, temperature) > 0.1
    assert p_value(sampler.images, exact, levels) > 1e-3


def test_chains_from_noise_reach_the_enumerated_distribution(engine):
    model, size = random_model([SQUARE[:2], [[1.0]]], 3, strength=0.25), (2, 3)
    exact = distribution(energies(model, all_images(3, size)))
    sampler = chains(model, size, engine, CHAINS)
    assert p_value(sampler.images, exact, 3) < 1e-9
    sampler.sweep(6)
    assert p_value(sampler.images, exact, 3) > 1e-3


@pytest.mark.parametrize("two_colours", [False, True])
def test_two_colours_are_too_few_for_square_filters(monkeypatch, two_colours):
    model, size = random_model([SQUARE], 2, strength=0.6), (4, 4)
    if two_colours:
        monkeypatch.setattr(torch_ops, "colour", lambda *_: np.indices(size).sum(0) % 2)
    sampler = chains(model, size, ("torch", "cpu"), CHAINS)
    images = all_images(2, size)
    exact = distribution(energies(model, images))
    sampler.reset(draw(exact, images, CHAINS))
    sampler.sweep(2)
    p = p_value(sampler.images, exact, 2)
    assert p < 1e-9 if two_colours else p > 1e-3


def test_fixed_pixels_stay_and_the_rest_follow_their_conditional(engine):
    model, size = random_model([SQUARE, [[1.0, -1.0]]], 2, strength=0.12), (3, 3)
    images = all_images(2, size)
    fixed = torch.eye(3, dtype=torch.bool)
    exact = distribution(energies(model, images)) * images[:, fixed.numpy()].all(1)
    sampler = chains(model, size, engine, CHAINS, fixed=fixed)
    sampler.reset(draw(exact / exact.sum(), images, CHAINS))
    assert sampler.sweep(2) > 0.1
    assert sampler.images[:, 0, fixed].all()
    assert p_value(sampler.images, exact / exact.sum(), 2) > 1e-3


@pytest.mark.parametrize(
    ("levels", "size", "bins", "strength"),
    [(2, (5, 7), 6, 1), (12, (9, 4), 16, 1), (256, (3, 2), 40, 1), (5, (1, 13), 200, 30)],
)
def test_conditional_energies_equal_brute_force(engine, levels, size, bins, strength):
    kernels = filter_bank(["intensity", "Dy", "LoG(1)", "Gsin(2,30)", "SP(2,60)"])
    model = random_model(kernels, levels, bins, strength)
    sampler = chains(model, size, engine)
    image = sampler.images[0, 0].cpu().numpy()
    got = sampler.conditional_energies()[0].cpu()
    for y, x in np.ndindex(size):
        variants = np.repeat(image[None], levels, 0)
        variants[:, y, x] = np.arange(levels)
        wanted = energies(model.cpu(), variants)
        np.testing.assert_allclose(got[:, y, x], wanted - wanted.min(), atol=2e-3 * strength)


@pytest.mark.parametrize("size", [(8, 9), (1, 17), (4, 3)])
def test_cached_responses_equal_recomputed_ones(engine, size):
    model = random_model(filter_bank(["Dx", "LoG(1)", "SP(2,30)"]), 6, strength=0.1)
    sampler = chains(model, size, engine, 2)
    assert sampler.sweep(200 if engine[0] == "native" else 1) > 0.3
    fresh = respond(model.fixed_filters(), sampler.images)
    assert all(torch.equal(*pair) for pair in zip(sampler.responses(), fresh, strict=True))
    assert torch.equal(sampler.histograms(), model.histograms(sampler.images))


def test_threads_and_instruction_sets_do_not_change_the_image(monkeypatch):
    model = random_model(filter_bank(["intensity", "LoG(1)", "Gcos(4,30)", "SP(2,60)"]), 9, 16, 0.2)
    images = []
    for threads, portable in [(1, "0"), (2, "0"), (7, "0"), (2, "1")]:
        monkeypatch.setenv("TEXGIBBS_PORTABLE", portable)
        sampler = chains(model, (53, 37), ("native", "cpu"), 2, threads=threads)
        sampler.sweep(5)
        images.append(sampler.images)
    assert all(torch.equal(images[0], other) for other in images[1:])
    assert not torch.equal(images[0][0], images[0][1])


@pytest.mark.parametrize("move", ["gibbs", "metropolis"])
@pytest.mark.parametrize(
    ("size", "largest"), [((23, 29), 0.4), ((12, 13), 0.4), ((3, 4), 0.4), ((23, 29), 12)]
)
def test_sixteen_bits_give_the_pixels_of_thirty_two(monkeypatch, move, size, largest):
    """The largest taps would overflow them, except in the smallest window."""
    model = coarse_model([(1, 3), (5, 6), (8, 8), (9, 10), (11, 11), (12, 12)], 16, largest)
    images = []
    for portable in "10":
        monkeypatch.setenv("TEXGIBBS_PORTABLE", portable)
        sampler = chains(model, size, ("native", "cpu"), 2, move=move, threads=2 - int(portable))
        assert sampler.sweep(4) > 0.05
        images.append(sampler.images)
    assert torch.equal(*images)
    assert sampler._chains._layout["filters"][:, -1].sum() == (6 if largest < 1 else 1)
    fresh = respond(model.fixed_filters(), sampler.images)
    assert all(torch.equal(*pair) for pair in zip(sampler.responses(), fresh, strict=True))
    variants = np.repeat(sampler.images[1].numpy(), 16, 0)
    variants[:, -1, -1] = np.arange(16)
    wanted = energies(model, variants)
    got = sampler.conditional_energies()[1, :, -1, -1]
    np.testing.assert_allclose(got, wanted - wanted.min(), atol=1e-3)


@pytest.mark.parametrize("levels", [2, 16])
def test_potentials_of_a_wide_span_keep_both_their_halves(monkeypatch, levels):
    models = [
        coarse_model([(1, 3), (5, 6), (9, 10)], levels),
        random_model(filter_bank(["Dx", "LoG(1)", "Gcos(4,30)"]), levels, 16, 0.1),
    ]
    for model in models:
        model.potentials.data[1:, 8:] += torch.linspace(0.5, 700, 8)
        images = []
        for portable in "10":
            monkeypatch.setenv("TEXGIBBS_PORTABLE", portable)
            sampler = chains(model, (13, 12), ("native", "cpu"), 2)
            sampler.sweep(2)
            images.append(sampler.images)
        assert torch.equal(*images)
        variants = np.repeat(sampler.images[1].numpy(), levels, 0)
        variants[:, -1, -1] = np.arange(levels)
        wanted = energies(model, variants)
        got = sampler.conditional_energies()[1, :, -1, -1]
        np.testing.assert_allclose(got, wanted - wanted.min(), rtol=1e-6, atol=2e-3)


@pytest.mark.parametrize("size", [(6, 9), (1, 5), (2, 2)])
@pytest.mark.parametrize("levels", [2, 16, 21])
def test_the_pair_kernel_has_brute_force_energies(monkeypatch, size, levels):
    model = random_model([[[1.0]], [[1.0, 0, -1]], [[0, 1.0], [0, 0], [-2, 0]]], levels, 20)
    images = []
    for portable in "01":
        monkeypatch.setenv("TEXGIBBS_PORTABLE", portable)
        sampler = chains(model, size, ("native", "cpu"), 2, threads=1 + int(portable))
        sampler.sweep(3)
        images.append(sampler.images)
    assert torch.equal(*images)
    assert torch.equal(sampler.histograms(), model.histograms(sampler.images))
    variants = np.repeat(sampler.images[1].numpy(), levels, 0)
    variants[:, -1, 1] = np.arange(levels)
    wanted = energies(model, variants)
    got = sampler.conditional_energies()[1, :, -1, 1]
    np.testing.assert_allclose(got, wanted - wanted.min(), atol=1e-4)


def test_the_sampler_on_errors_follows_its_enumerated_distribution(engine):
    model, size = random_model([[[1.0, -1.0]], ANALYSER], 3, 4), (2, 3)
    model.target = torch.tensor([[0.1, 0.5, 0.3, 0.1], [0.4, 0.3, 0.2, 0.1]])
    images = torch.from_numpy(all_images(3, size))[:, None]
    errors = (6 * (model.histograms(images) - model.target)).abs().sum((1, 2))
    start = white_noise(model.to(engine[1]), size, CHAINS, seeded())
    sampler = ErrorSampler(model, start, backend=engine[0], generator=seeded(1))
    exact = distribution(errors.double().numpy(), 2.0)
    assert p_value(sampler.images, exact, 3) < 1e-9
    sampler.sweep(15, 2.0)
    assert p_value(sampler.images, exact, 3) > 1e-3


@pytest.mark.parametrize("kernels", [[SQUARE[:2], [[1.0]]], [[[1.0, -1.0]], [[1.0]]]])
def test_chains_with_their_own_potentials_keep_their_own_distributions(engine, kernels):
    models = [random_model(kernels, 3, strength=0.4, seed=seed) for seed in (0, 1)]
    images, count = all_images(3, (2, 2)), 600
    exact = [distribution(energies(each, images)) for each in models]
    both = for_each_chain(models[0], 2 * count)
    both.potentials.data[1::2] = models[1].potentials.data
    sampler = chains(both, (2, 2), engine, 2 * count)
    sampler.sweep(4)
    for own in (0, 1):
        assert p_value(sampler.images[own::2], exact[own], 3) > 1e-3
        assert p_value(sampler.images[own::2], exact[1 - own], 3) < 1e-9


def test_counts_in_blocks_are_those_of_the_responses(engine):
    model = random_model(filter_bank(["Dx", "SP(2,30)", "LoG(1)"]), 6)
    sampler = chains(model, (8, 12), engine, 2)
    got = sampler.block_counts(Blocks((8, 12), 4, 6, sampler.device)).cpu()
    maps = torch.stack(list(model.bin_maps(sampler.images)), 1).cpu()
    for y, x in np.ndindex(2, 3):
        own = maps[..., 4 * y : 4 * y + 4, 4 * x : 4 * x + 4].flatten(2)
        assert torch.equal(got[:, y, x], (own[..., None] == torch.arange(6)).sum(2))


def test_overrelaxation_lands_on_the_other_side_of_the_median(engine):
    model = random_model([[[1.0]]], 9, 9, strength=0)
    sampler = chains(model, (30, 30), engine, move="overrelaxed")
    before = sampler.images.clone()
    sampler.sweep()
    assert 0.9 < (sampler.images == 8 - before).float().mean() < 0.99


@pytest.mark.parametrize("kernels", [[SQUARE[:2], [[1.0]]], [[[1.0, -1.0]], [[1.0]]]])
@pytest.mark.parametrize(("zoom", "blur", "cells"), [(1, 0.6, (2, 3)), ((2, 1), 0.0, (1, 2))])
@pytest.mark.parametrize("move", ["gibbs", "metropolis"])
def test_chains_reach_the_enumerated_posterior(engine, move, zoom, blur, cells, kernels):
    model, size = random_model(kernels, 3, strength=0.2), (2, 3)
    field, fixed = torch.randn(1, 3, *size, generator=seeded(4)) / 2, torch.eye(*size).roll(2, 1)
    fixed[1] = 0
    scan = Observation(torch.rand(1, *cells, generator=seeded(5)), zoom, blur, 0.2)
    images = all_images(3, size)
    own = np.take_along_axis(field[0].numpy(), images, 0).sum((1, 2))
    prior = energies(model, images) + np.where(images[:, 0, 2] == 1, own, np.inf)
    total = prior + observed_energies(images, scan, [[0], [0.5], [1]])
    exact = distribution(total, 1.2)
    sampler = chains(
        model, size, engine, CHAINS, move=move, field=field, observed=scan, fixed=fixed
    )
    quick = engine[0] == "triton"  # the interpreter is slow, so it only has to keep the posterior
    sampler.reset(draw(exact if quick else distribution(prior), images, CHAINS))
    assert quick or p_value(sampler.images, exact, 3) < 1e-9
    sampler.sweep(3 if quick else 40, 1.2)
    assert p_value(sampler.images, exact, 3) > 1e-3
    variants = np.repeat(sampler.images[0].cpu().numpy(), 3, 0)
    variants[:, 1, 1] = range(3)
    wanted = total[variants.reshape(3, -1) @ 3 ** np.arange(6)[::-1]]
    got = sampler.conditional_energies()[0, :, 1, 1].cpu()
    np.testing.assert_allclose(got, wanted - wanted.min(), atol=1e-3)


@pytest.mark.parametrize("kernels", [["Dx", "LoG(1)"], [[[1.0, -1.0]], [[1.0]]]])
def test_threads_do_not_change_a_posterior_chain(kernels):
    model = random_model(filter_bank(kernels), 6, strength=0.2)
    scan = Observation(torch.rand(1, 30, 9, generator=seeded()), 2, 1.5, 0.05)
    one, many = (
        chains(model, (63, 20), ("native", "cpu"), 2, threads=n, observed=scan) for n in (1, 5)
    )
    assert one.sweep(4) == many.sweep(4) > 0.1
    assert torch.equal(one.images, many.images)
