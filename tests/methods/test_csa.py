import pytest
import torch
from truth import seeded

from texgibbs import InputError, PairwiseModel, fit_csa, sample
from texgibbs.methods.pair_candidates import first_estimate

PLANTED = [[0, 3], [5, -2], [7, 7]]


@pytest.fixture(scope="module")
def planted():
    model = PairwiseModel(PLANTED, 4)
    model.potentials.data[1:] = 0.25 * torch.arange(-3, 4).abs()
    return sample(model, 96, sweeps=50, generator=seeded())


@pytest.mark.parametrize("offsets", ["pursuit", "threshold"])
def test_selection_finds_the_planted_offsets(planted, offsets):
    result = fit_csa(planted, offsets, levels=4, select=3, reach=12, steps=60, generator=seeded(1))
    assert sorted(result.figures["offsets"]) == PLANTED


@pytest.mark.parametrize("options", [{}, {"statistic": "cooccurrence"}, {"rule": "paper"}])
def test_csa_stops_at_the_distance_that_it_reports(planted, options):
    result = fit_csa(planted, PLANTED, levels=4, steps=200, generator=seeded(1), **options)
    assert result.converged
    wanted, got, distances = (
        (planted[0, 0] * 3).round().long(),
        (result.images[0, 0] * 3).round().long(),
        [],
    )
    for dy, dx in PLANTED:
        pairs = (wanted.roll((-dy, -dx), (0, 1)) - wanted)[: 96 - dy, max(0, -dx) : 96 - max(0, dx)]
        target = (pairs + 3).flatten().bincount() / pairs.numel()
        made = (got.roll((-dy, -dx), (0, 1)) - got + 3).flatten().bincount() / 96**2
        distances.append(96**2 * ((made - target) ** 2 / (target + 96**-2)).sum())
    assert result.figures["chi_square"] == pytest.approx(float(sum(distances)) / 3, rel=1e-3)


def test_the_traditional_scenario_recovers_a_true_fields_potentials(planted):
    result = fit_csa(
        planted, PLANTED, levels=4, scenario="traditional", sweeps=30, generator=seeded(1)
    )
    potentials = result.model.potentials.detach()[1:]
    even = (potentials + potentials.flip(1)) / 2  # a slope has no effect on a torus
    torch.testing.assert_close(
        even[:, 4:6] - even[:, 3:4], torch.tensor([[0.25, 0.5]] * 3), atol=0.07, rtol=0
    )
    assert len(result.figures["distances"]) == 30


def test_the_first_estimate_is_equation_3():
    model = PairwiseModel([(0, 1)], 2, grey=False)
    model.target = torch.tensor([[0.15, 0.7, 0.15]])
    scale = 0.06 / (2 * 0.1875 * 0.01 + 0.25 * 0.04)
    torch.testing.assert_close(first_estimate(model)[0], scale * torch.tensor([[0.1, -0.2, 0.1]]))


@pytest.mark.parametrize("options", [{"offsets": [[0, 96]]}, {"offsets": [[0, 40]], "size": 32}])
def test_an_offset_that_does_not_fit_is_refused(planted, options):
    with pytest.raises(InputError, match="does not fit"):
        fit_csa(planted, **options)
