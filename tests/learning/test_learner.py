import pytest
import torch
from truth import all_images, distribution, energies, seeded

from texgibbs import FilterBank, GibbsModel, GibbsSampler, Histogram, Learner
from texgibbs.learning.learner import falling
from texgibbs.learning.rules import step_rule
from texgibbs.models import GreyScale
from texgibbs.samplers.gibbs import white_noise


@pytest.mark.parametrize("rule", ["coupled", "line_search", "ratio", "paper"])
def test_learning_recovers_known_potentials(rule):
    """The target is the exact expectation under planted potentials, on a ring of seven pixels."""
    bank = FilterBank([[[1.0]], [[1.0, -1.0]]])
    model = GibbsModel(bank, Histogram([-0.5, -2.5], [2.5, 2.5], [3, 5]), GreyScale(3))
    model.potentials.data = torch.tensor([[0.0, 0.7, -0.3, 0, 0], [1.0, 0.2, -0.4, 0.2, 1.0]])
    images = all_images(3, (1, 7))
    planted = energies(model, images)
    chances = torch.from_numpy(distribution(planted)).float()
    model.target = torch.einsum(
        "n,nkb->kb", chances, model.histograms(torch.from_numpy(images)[:, None])
    )
    model.potentials.data.zero_()

    generator = seeded()
    sampler = GibbsSampler(model, white_noise(model, (1, 7), 1000, generator), generator=generator)
    Learner(sampler, 300, rule=rule, schedule=falling(300, 0.5), average=100).run()
    # Potentials are defined only up to changes that move every image's energy alike.
    assert (energies(model, images) - planted).std() < 0.03 * planted.std()


def test_a_learner_stops_at_its_tolerance_and_keeps_the_best_images(gravel):
    model, generator = GibbsModel.from_exemplar(gravel, ["intensity", "Dx"]), seeded()
    sampler = GibbsSampler(model, white_noise(model, 64, 1, generator), generator=generator)
    learner = Learner(sampler, 200, tolerance=0.03).run()
    assert learner.converged
    assert 1 < learner.step < 200
    assert model.errors(learner.best).max() <= 0.03


def test_the_cautious_rule_only_raises_a_rare_bin(gravel):
    model = GibbsModel.from_exemplar(gravel, ["intensity"], levels=3)
    model.target = torch.tensor([[0.499, 0.499, 0.002]])
    sampler = GibbsSampler(model, white_noise(model, 16, 1, seeded()), generator=seeded())
    none, many = torch.tensor([[0.5, 0.5, 0.0]]), torch.tensor([[0.45, 0.45, 0.1]])
    assert step_rule("line_search", sampler).direction(none, model.target)[0, 2] < 0
    assert step_rule("cautious", sampler).direction(none, model.target)[0, 2] == 0
    assert step_rule("cautious", sampler).direction(many, model.target)[0, 2] > 0
