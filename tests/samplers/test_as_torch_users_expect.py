"""Copies, views and infinite potentials."""

import copy
import pickle

import numpy as np
import pytest
import torch
from scipy.sparse.csgraph import connected_components
from truth import all_images, distribution, energies, p_value, random_model, seeded

import texgibbs
from texgibbs import GibbsModel, GibbsSampler, InputError, Learner, Observer, PairwiseModel
from texgibbs.models.fixed_point import respond
from texgibbs.samplers.blending import VaryingSampler
from texgibbs.samplers.gibbs import white_noise
from texgibbs.sketch import fit_sketch_model, matching_pursuit, sample_posterior

FILTERS = {"pairs": [[[1.0, -1.0]], [[1.0]]], "squares": [[[1.0, 0.4], [-0.7, 0.3]], [[1.0]]]}
COPIES = {"deepcopy": copy.deepcopy, "pickle": lambda each: pickle.loads(pickle.dumps(each))}


@pytest.mark.parametrize("kernels", FILTERS.values(), ids=FILTERS)
@pytest.mark.parametrize("duplicate", COPIES.values(), ids=COPIES)
def test_a_copy_goes_on_like_its_original(engine, kernels, duplicate):
    model = random_model(kernels, 3, strength=0.3).to(engine[1])
    start = white_noise(model, (4, 6), 2, seeded())
    sampler = GibbsSampler(model, start, backend=engine[0], generator=seeded(1))
    other = duplicate(sampler)
    assert other.sweep() > 0.2
    assert torch.equal(sampler.images, start)
    sampler.sweep()
    assert torch.equal(sampler.images, other.images)


def test_every_loop_can_be_pickled_halfway_and_ends_the_same(gravel):
    names = set()

    class Twin(Observer):
        twin = None

        def step(self, loop):
            if loop.step == 1:
                self.twin = pickle.loads(pickle.dumps(loop)).run()

        def end(self, loop):
            if loop.step:
                names.add(loop.name)
                assert pickle.dumps(self.twin.step) == pickle.dumps(loop.step)
                mine, its = loop.pictures(), self.twin.pictures()
                assert mine is None or torch.equal(mine, its)
                assert loop.step == 1 or repr(loop.scalars) == repr(self.twin.scalars)

    few, small = ["Dx", "Dy", "intensity"], gravel[..., :32, :32]
    watched = {"generator": seeded(), "observers": [Twin()]}
    texgibbs.fit_frame(small, few, select=3, steps=12, tolerance=1e-6, **watched)
    texgibbs.fit_csa(small, select=2, steps=12, rule="paper", **watched)
    for solver in "auto", "liu_wang", "annealed":
        texgibbs.fit_spectral(small, few, levels=2, solver=solver, steps=2, sweeps=3, **watched)
    sketch = sample_posterior(small, matching_pursuit(small, atoms=30), steps=2, **watched)
    fit_sketch_model(sketch, select=3, share=0.05, **watched).model.sample(12, **watched)
    assert {"pursuit", "learning", "closing", "projection", "posterior", "sketching"} <= names


@pytest.mark.parametrize("kernels", FILTERS.values(), ids=FILTERS)
def test_views_give_what_their_copies_give(engine, kernels):
    model = random_model(kernels, 3, strength=0.3).to(engine[1])
    model.potentials.data = model.potentials.data.T.contiguous().T
    start = white_noise(model, (4, 6), 2, seeded()).rot90(1, (2, 3))
    results = []
    for images, fixed in (start, None), (start.contiguous(), torch.zeros(4, 6).T):
        sampler = GibbsSampler(model, images, fixed=fixed, backend=engine[0], generator=seeded(1))
        assert sampler.sweep() > 0.2
        fresh = respond(model.fixed_filters(), sampler.images)
        assert all(map(torch.equal, sampler.responses(), fresh))
        results.append(sampler.images)
    assert torch.equal(*results)


@pytest.mark.parametrize("kernels", FILTERS.values(), ids=FILTERS)
@pytest.mark.parametrize(("penalty", "move"), [(1e9, "gibbs"), (torch.inf, "metropolis")])
def test_a_forbidden_bin_leaves_the_odds_of_the_rest(engine, kernels, penalty, move):
    model, size = random_model(kernels, 3, strength=0.3), (2, 2)
    model.potentials.data[0, 0] = penalty
    exact = distribution(energies(model, all_images(3, size)))
    assert 0 < (exact == 0).sum() < len(exact) / 2
    start = white_noise(model.to(engine[1]), size, 3000, seeded())
    sampler = GibbsSampler(model, start, backend=engine[0], move=move, generator=seeded(1))
    sampler.sweep(8 if move == "gibbs" else 25)
    assert model(sampler.images).max() < 100
    # Constraints can wall a state in, so the odds are those within the largest connected set.
    states, allowed = all_images(3, size).reshape(-1, 4), exact > 0
    linked = ((states[:, None] != states).sum(2) == 1) & allowed & allowed[:, None]
    parts = connected_components(linked)[1]
    exact *= parts == np.bincount(parts).argmax()
    reached = exact[sampler.images.flatten(1).cpu().numpy() @ [27, 9, 3, 1]] > 0
    assert reached.mean() > 0.8
    assert p_value(sampler.images[reached], exact / exact.sum(), 3) > 1e-3


def test_conditional_energies_are_infinite_where_forbidden(engine):
    model = PairwiseModel([(0, 1)], 4, statistic="cooccurrence").to(engine[1])
    model.potentials.data[0, :4] = torch.tensor([0, 0.25, 0.5, 0])
    model.potentials.data[1, 0] = torch.inf  # 0 beside 0
    sampler = GibbsSampler(model, torch.tensor([[[[0, 1, 2]]]]), backend=engine[0])
    got = sampler.conditional_energies()[0, :, 0, 1].cpu()
    np.testing.assert_allclose(got, [np.inf, 0.25, 0.5, 0], atol=1e-3)


def test_learning_keeps_a_constraint_and_nans_are_named(gravel):
    model = GibbsModel.from_exemplar(gravel, ["intensity", "Dx"], levels=4)
    model.potentials.data[0, 0] = torch.inf
    learner = Learner(GibbsSampler(model, gravel, generator=seeded()), 6, average=3).run()
    assert learner.sampler.images.min() == 1
    assert model.potentials.isfinite().sum() == model.potentials.numel() - 1
    model.potentials.data[1, 0] = torch.nan
    with pytest.raises(InputError, match="NaNs"):
        learner.sampler.sweep()


def test_another_model_keeps_the_active_places_and_the_fixed_pixels():
    model, start = random_model([[[1.0]]], 2, 2), torch.zeros(2, 1, 8, 64, dtype=torch.uint8)
    model.potentials.data = torch.tensor([[0.0, 50.0]])
    active, fixed = (torch.arange(64) < 32).expand(1, 8, 64), torch.zeros_like(start)
    fixed[0, 0, 0] = 1
    sampler = VaryingSampler(model, start, active, fixed=fixed, generator=seeded())
    other = sampler.with_model(copy.deepcopy(model), 1)
    other.sweep()
    [[image]] = other.images.float()
    assert image[:, :32].max() == image[0].max() == 0
    assert 0.3 < image[1:, 32:].mean() < 0.7
