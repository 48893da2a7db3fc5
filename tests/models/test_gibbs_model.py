import numpy as np
import pytest
import torch
from truth import energies, random_model, seeded

from texgibbs import GibbsModel, InputError, filter_bank
from texgibbs.models import GreyScale


def test_the_energy_is_a_sum_over_pixels_and_its_gradient_counts_them():
    model = random_model(filter_bank(["Dx", "LoG(1)", "SP(2,30)"]), 5)
    images = torch.randint(5, (3, 1, 7, 9), generator=seeded())
    energy = model(images)
    np.testing.assert_allclose(energy.detach(), energies(model, images[:, 0]), atol=1e-3)
    energy[0].backward()
    torch.testing.assert_close(model.potentials.grad, 63 * model.histograms(images)[0])


def test_integer_bins_agree_with_the_float_modules(gravel):
    model = GibbsModel.from_exemplar(gravel, ["fur", "SP(4,30)"])
    responses = model.bank(model.greys.quantise(gravel))
    responses[:, -1].sqrt_()
    assert (model.histogram(responses) - model.histograms(gravel)).abs().max() < 0.01


def test_a_photographs_border_adds_no_false_edge():
    ramp = torch.linspace(0, 1, 8).expand(1, 1, 4, 8)
    bins_used = [
        int((GibbsModel.from_exemplar(ramp, "Dx", periodic=periodic).target > 0).sum())
        for periodic in (False, True)
    ]
    assert bins_used == [1, 2]


def test_a_narrow_range_of_greys_uses_all_levels(gravel):
    dim = 0.004 + 0.006 * gravel
    assert len(GreyScale.fit(dim, 8).quantise(dim).unique()) == 8


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda image: 0 * image, "flat"),
        (lambda image: image[..., :8, :8], "smaller than the filters"),
        (lambda image: 255 * image, r"\[0, 1\]"),
        (lambda image: image * torch.nan, "NaN"),
    ],
)
def test_bad_exemplars_are_named(gravel, spoil, message):
    with pytest.raises(InputError, match=message):
        GibbsModel.from_exemplar(spoil(gravel), "fur")
