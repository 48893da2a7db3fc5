import numpy as np
import pytest
import tifffile
import torch
from scipy import ndimage
from truth import seeded

from texgibbs.evidence.chances import chances_of
from texgibbs.io.labels import read_maps
from texgibbs.phases import fit_phases
from texgibbs.pictures.labels import PhaseValues

RANDOM = np.random.default_rng(1)
SECTION, TRUTH = (
    ndimage.gaussian_filter(RANDOM.normal(size=(n, n)), 2.5) > -0.07 for n in (96, 64)
)
SEEN = ndimage.gaussian_filter(TRUTH + RANDOM.normal(0, 0.4, TRUTH.shape), 1)
SOLID = 1 / (1 + np.exp(12 * (0.5 - SEEN)))
MAPS = np.stack([1 - SOLID, SOLID]).astype("f4")


def test_a_sharp_map_is_followed_site_by_site():
    result = fit_phases(SECTION, probabilities=list(MAPS), generator=seeded())
    wrong = (result.images[0, 0].numpy() != TRUTH).mean()
    assert result.converged and wrong < 1.3 * ((SOLID > 0.5) != TRUTH).mean()


def test_maps_in_the_wrong_order_do_not_converge_unless_their_fractions_are_meant():
    result = fit_phases(SECTION, probabilities=list(MAPS[::-1]), generator=seeded())
    assert not result.converged
    assert any("order 2, 1" in each.advice and not each.met for each in result.misfits)
    meant = {"fractions": MAPS[::-1].mean((1, 2)).tolist(), "generator": seeded()}
    assert fit_phases(SECTION, probabilities=list(MAPS[::-1]), **meant).converged


@pytest.mark.filterwarnings("ignore:The one map")
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (MAPS, {"imagej": True, "metadata": {"axes": "CYX"}}),
        (MAPS, {"photometric": "minisblack"}),
        (np.dstack(MAPS), {"photometric": "minisblack", "planarconfig": "contig"}),
        ((np.dstack([*MAPS, 0 * SOLID]) * 255).round().astype("u1"), {}),
        (MAPS[0], {}),
        ((MAPS[1] * 255).round().astype("u1"), {}),
    ],
)
def test_one_file_may_hold_the_maps(values, options, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    two, usual = PhaseValues([[0], [1]], "uint8"), torch.tensor([0.3, 0.7])
    for given in [read_maps(tmp_path / "a.tif")], values:
        np.testing.assert_allclose(chances_of(given, two, usual)[0], MAPS, atol=0.003)


def test_a_tiff_with_unnamed_axes_may_hold_a_volume_for_each_phase(tmp_path):
    volumes = MAPS.reshape(2, 16, 16, 16)
    tifffile.imwrite(tmp_path / "a.tif", volumes, photometric="minisblack")
    assert np.array_equal(read_maps(tmp_path / "a.tif").values, np.moveaxis(volumes, 0, -1))
