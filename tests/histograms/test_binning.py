import numpy as np
import pytest
import torch
from truth import seeded

from texgibbs import Histogram, InputError
from texgibbs.histograms import chi_square_distance, l1_distance

VALUES = torch.randn(2, 2, 30, 20, generator=seeded())


def test_hard_bins_equal_numpys():
    got = Histogram([-1.0, -2.0], [1.0, 3.0], [4, 7])(VALUES)
    for channel, (low, high, bins) in enumerate([(-1, 1, 4), (-2, 3, 7)]):
        counts = np.histogram(VALUES[1, channel].clamp(low, high), bins, (low, high))[0]
        np.testing.assert_allclose(got[1, channel], np.pad(counts, (0, 7 - bins)) / 600, atol=1e-6)


def test_soft_bins_tend_to_hard_ones():
    soft, hard = (Histogram(-2.0, 2.0, 8, softness=s)(VALUES) for s in (1e-4, 0))
    torch.testing.assert_close(soft, hard, atol=2e-3, rtol=0)


def test_a_value_on_an_edge_is_shared_equally():
    assert Histogram(0.0, 1.0, 2, softness=1)(torch.tensor([[[0.5]]])).tolist() == [[[0.5, 0.5]]]


def test_soft_bins_have_true_gradients():
    values = VALUES[:1, :, :3, :3].double().requires_grad_()
    assert torch.autograd.gradcheck(Histogram(-2.0, 2.0, 5, softness=1).double(), values)


def test_distances_equal_values_worked_by_hand():
    a, b = torch.tensor([0.5, 0.5, 0.0, 0.0]), torch.tensor([0.25, 0.25, 0.5, 0.0])
    assert l1_distance(a, b) == 1
    assert chi_square_distance(a, b) == pytest.approx(2 * 0.0625 / 0.75 + 0.5)


def test_an_empty_range_is_refused():
    with pytest.raises(InputError, match="low < high"):
        Histogram(1.0, 1.0)


@pytest.mark.parametrize("options", [{}, {"weights": torch.ones(())}])
def test_a_bin_counts_beyond_what_float32_can(options):
    values = torch.zeros(1, 1, 2**24 + 2**22)
    values[..., : 2**20] = 1
    assert Histogram(0.0, 1.0, 2)(values, **options)[0, 0].tolist() == pytest.approx([0.95, 0.05])


@pytest.mark.parametrize("softness", [0.0, 1.0])
def test_a_nan_spoils_its_own_histogram_unless_it_is_masked(softness):
    values = torch.tensor([[[torch.nan, 0.9], [-torch.inf, torch.inf]]])
    histogram = Histogram(0.0, 1.0, 2, softness=softness)
    assert histogram(values)[0, 0].isnan().all()
    assert histogram(values)[0, 1].tolist() == [0.5, 0.5]
    assert histogram(values, ~values.isnan())[0, 0].tolist() == [0, 1]
