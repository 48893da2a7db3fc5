import pytest
import torch
from truth import seeded

from texgibbs import FilterBank
from texgibbs.sketch import Dictionary, SketchModel, fit_sketch_model, sample_sketch
from texgibbs.sketch.fitting import newton
from texgibbs.sketch.likelihood import PixelSample

PLANTED = {
    "presence": -6.5,
    "orientation 90°": 1.0,
    "centres to 4": -1.5,
    "in line, centres to 11": 1.5,
}


@pytest.fixture(scope="module")
def model():
    bank = FilterBank([torch.ones(1, 9) / 3, torch.eye(9) / 3, torch.ones(9, 1) / 3])
    dictionary = Dictionary(bank, torch.tensor([[0.0, 9, 0], [0, 9, 45], [0, 9, 90]]))
    model = SketchModel(dictionary, torch.arange(3), torch.tensor([0.1, 0.2, 0.3]), 0.5)
    model.weights.data[indices(model)] = torch.tensor(list(PLANTED.values()))
    return model


@pytest.fixture(scope="module")
def sketch(model):
    return sample_sketch(model, 320, generator=seeded())


def indices(model):
    return [model.features.names.index(name) for name in PLANTED]


@pytest.mark.parametrize(
    ("other", "offset", "wanted"),
    [
        (
            0,
            (0, -11),
            {"distance to 2.5", "angle to 7.5°", "centres to 11", "in line, centres to 11"},
        ),
        (0, (-5, 0), {"distance to 6", "parallel, spacing to 6", "centres to 6"}),
        (2, (-1, 2), {"distance to 0.5", "distance to 0.5, angle to 90°"}),
        (2, (-8, 0), {"distance to 3.5", "angle to 90°"}),
    ],
)
def test_relations_to_a_level_linelet_equal_those_worked_by_hand(model, other, offset, wanted):
    found = model.features.relations(torch.tensor([other]), torch.tensor([offset]))[0, 0]
    assert wanted <= {[*model.features.names, None][k] for k in found}


def test_gradient_hessian_and_scores_match_autograd(model, sketch):
    sample = PixelSample.draw(sketch, model.features, 0.005, seeded()).only(
        indices(model), torch.float64
    )
    weights = torch.tensor([-6.0, 0.3, -0.2, 0.4], dtype=torch.float64)

    def likelihood(at):
        logs = torch.nn.functional.pad(sample.design @ at, (0, 1)).log_softmax(1)
        return sample.counts.double() @ logs[torch.arange(len(logs)), sample.seen]

    gradient, hessian = sample.derivatives(weights)
    torch.testing.assert_close(sample.log_likelihood(weights), likelihood(weights))
    torch.testing.assert_close(gradient, torch.autograd.functional.jacobian(likelihood, weights))
    torch.testing.assert_close(hessian, torch.autograd.functional.hessian(likelihood, weights))
    scores = sample.scores(sample.chances(weights).float())
    torch.testing.assert_close(scores, gradient**2 / (1 - hessian.diag()), rtol=1e-3, atol=0)


def test_subsampled_sums_are_unbiased(model):
    small, weights = (
        sample_sketch(model, 48, generator=seeded()),
        model.weights.data[indices(model)],
    )

    def estimate(share, seed):
        sample = PixelSample.draw(small, model.features, share, seeded(seed)).only(indices(model))
        return float(sample.log_likelihood(weights))

    estimates = torch.tensor([estimate(0.05, seed) for seed in range(100)])
    assert estimates.std() > 0.1
    assert abs(estimates.mean() - estimate(1.0, 0)) < 3 * estimates.std() / 10


def test_fitting_recovers_planted_weights(model, sketch):
    sample = PixelSample.draw(sketch, model.features, 0.1, seeded()).only(indices(model))
    found = newton(sample, torch.tensor([-5.0, 0, 0, 0], dtype=torch.float64), 20, shrinkage=0)
    errors = torch.linalg.inv(-sample.derivatives(found)[1]).diag().sqrt()
    assert errors.max() < 0.5
    assert ((found - torch.tensor(list(PLANTED.values()))).abs() < 3 * errors).all()


def test_a_feature_that_never_occurs_keeps_a_finite_weight(model, sketch):
    sample = PixelSample.draw(sketch, model.features, 0.02, seeded()).only(indices(model))
    sample = sample.where((sample.seen < 0) | (sample.seen != 2))
    found = newton(sample, torch.tensor([-5.0, 0, 0, 0], dtype=torch.float64), 50, shrinkage=0)
    assert 0.05 < -sample.derivatives(found)[0][1] < 0.5


def test_pursuit_picks_the_planted_alignment_and_beats_poisson(sketch):
    fit = fit_sketch_model(sketch, select=5, generator=seeded())
    assert "in line, centres to 11" in fit.features
    assert fit.held_out["model"] > fit.held_out["marked_poisson"] > fit.held_out["poisson"]
    assert len(sample_sketch(fit.model, 320, generator=seeded(1))) == pytest.approx(
        len(sketch), rel=0.25
    )


def test_a_sampled_linelet_takes_a_coefficient_seen_for_its_type(sketch):
    torch.testing.assert_close(sketch.coefficients, (sketch.bases + 1) / 10)
