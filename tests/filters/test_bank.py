import numpy as np
import pytest
import torch
from scipy import ndimage
from truth import seeded

from texgibbs import FilterBank, InputError, filter_bank


@pytest.mark.parametrize("window", [(1, 1), (1, 2), (3, 3), (4, 5), (9, 9), (21, 6)])
def test_responses_equal_scipys_on_a_torus(window):
    kernel, image = (
        torch.randn(window, generator=seeded()),
        torch.rand(2, 1, 12, 15, generator=seeded(1)),
    )
    wanted = ndimage.correlate(image.numpy(), kernel[None, None].numpy(), mode="grid-wrap")
    np.testing.assert_allclose(FilterBank([kernel])(image), wanted, atol=1e-4)


def test_a_conv2d_makes_a_bank():
    conv = torch.nn.Conv2d(1, 3, 5, padding=2, padding_mode="circular", bias=False)
    image = torch.rand(2, 1, 9, 9, generator=seeded())
    torch.testing.assert_close(FilterBank(conv)(image), conv(image))


def test_an_analyser_ignores_phase_and_prefers_its_own_wave():
    wave = torch.sin(torch.arange(48) * torch.pi / 4).expand(1, 1, 48, 48)
    own, other = filter_bank(["SP(8,0)", "SP(8,90)"])(wave)[0]
    assert own.std() < 0.02 * own.mean()
    assert other.max() < 0.001 * own.mean()


@pytest.mark.parametrize(("name", "count"), [("frame", 114), ("fur", 6), ("liu_wang", 47)])
def test_presets_have_the_papers_sizes_and_ignore_brightness(name, count):
    bank = filter_bank(name)
    assert len(bank) == count
    assert all(each.kernel.sum().abs() < 1e-4 for each in bank if each.name != "intensity")


def test_gradients_pass_through_a_bank():
    image = torch.rand(1, 1, 6, 6, generator=seeded(), dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(filter_bank(["Dx", "SP(2,30)"]).double(), image)


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ("furr", "no filter or preset"),
        ([], "empty"),
        (["Dx", "Dx"], "twice"),
        ([[[0.0]]], "zero"),
        ("Gsin(2,0)", "zero"),
    ],
)
def test_bad_filters_are_named(filters, message):
    with pytest.raises(InputError, match=message):
        filter_bank(filters)
