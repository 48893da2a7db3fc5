import numpy as np
import pytest
import torch
from scipy import ndimage
from truth import seeded

from texgibbs import example_image, fit_csa, fit_frame, load_model
from texgibbs.pictures.colour import LUMA, chroma_of, to_grey, with_chroma

FITS = {
    "frame": lambda picture, **own: fit_frame(picture, select=5, steps=6, size=96, **own),
    "csa": lambda picture, **own: fit_csa(picture, select=2, steps=6, size=96, **own),
}


@pytest.fixture(scope="module")
def picture():
    """Bright pixels are redder, and in dark ones blue varies on its own, in upright streaks."""
    grey = 0.25 + 0.5 * example_image("grass")[0, 0, :96, :96].numpy()
    streaks = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=grey.shape), (3, 0.5))
    red, blue = grey + 0.3 * (grey - 0.5), grey + streaks / streaks.std() * 0.03 * (grey < 0.5)
    green = (grey - LUMA[0] * red - LUMA[2] * blue) / LUMA[1]
    return torch.tensor(np.stack([red, green, blue])).float()[None]


@pytest.mark.parametrize("method", FITS)
def test_colours_depend_on_the_grey_and_keep_their_own_pattern(picture, method, tmp_path):
    plain, fit = (FITS[method](picture, colour=c, generator=seeded()) for c in (False, True))
    torch.testing.assert_close(to_grey(fit.images), plain.images)
    torch.testing.assert_close(chroma_of(fit.exemplar), chroma_of(picture))
    plain.model.save(tmp_path / "model.pt")
    model = load_model(tmp_path / "model.pt")
    assert model.sample(32, sweeps=1).shape[1] == plain.exemplar.shape[1] == 1
    for made in fit.images, model.sample((80, 150), sweeps=10, colour=True, generator=seeded()):
        grey, (red, blue) = to_grey(made)[0, 0], chroma_of(made)[0]
        assert (red - 0.3 * (grey - 0.5)).abs().mean() < 0.004
        assert blue[grey < 0.46].std() == pytest.approx(0.03, rel=0.2)
        assert blue[grey > 0.54].std() < 0.01
        dark = blue.where(grey < 0.46, torch.nan)
        assert dark.diff(dim=0).abs().nanmean() < 0.7 * dark.diff(dim=1).abs().nanmean()


def test_the_stored_colours_hold_no_layout(picture):
    first, second = (
        FITS["csa"](each, periodic=True, generator=seeded()).model.colours.state_dict()
        for each in (picture, picture.roll((17, 40), (2, 3)))
    )
    torch.testing.assert_close(first, second, atol=1e-4, rtol=0)


def test_a_grey_picture_in_three_channels_stays_grey(picture):
    fit = FITS["csa"](picture[:, :1].expand(1, 3, -1, -1), colour=True, generator=seeded())
    assert fit.model.colours is None and fit.images.shape[1] == 1


def test_a_colour_beyond_the_gamut_is_paled_and_keeps_its_grey():
    greys = torch.linspace(0, 1, 400).view(1, 1, 20, 20)
    chroma = 0.3 * torch.randn(1, 2, 20, 20, generator=seeded())
    made = with_chroma(greys, chroma)
    assert made.min() > -1e-6 and made.max() < 1 + 1e-6
    torch.testing.assert_close(to_grey(made), greys)
    assert torch.cosine_similarity(chroma_of(made), chroma)[:, 1:-1].min() > 0.999
