import numpy as np
import pytest
import torch
from scipy import ndimage
from truth import seeded

from texgibbs import InputError, JointModel, example_image, fit_spectral, load_model
from texgibbs.matching.marginal.native_projection import NativeBands
from texgibbs.matching.marginal.palette import Palettes
from texgibbs.matching.marginal.projection import Projection
from texgibbs.matching.marginal.solver import AFTER_JOINT
from texgibbs.perception.stimuli import micropattern_field

QUICK = {"learned": False, "steps": 5}


def pieces(image):
    """The areas of the bright pieces on a torus, each counted where its corner lies."""
    side = len(image)
    labels, _ = ndimage.label(np.tile(image, (3, 3)) > 0.5, np.ones((3, 3)))
    boxes = enumerate(ndimage.find_objects(labels), 1)
    own = [k for k, box in boxes if all(side <= each.start < 2 * side for each in box)]
    return np.bincount(labels.ravel())[own]


def discs(side, radius, seed):
    """Shaded discs that do not touch, on a torus."""
    image, (y, x) = np.zeros((side, side)), np.indices((side, side))
    for cy, cx in np.random.default_rng(seed).integers(side, size=(300, 2)):
        distance = np.hypot(
            *((a - c + side // 2) % side - side // 2 for a, c in [(y, cy), (x, cx)])
        )
        if not image[distance < radius + 5].any():
            image += (distance < radius) * (1 - 0.3 * distance / radius)
    return image


def test_elements_far_larger_than_a_window_stay_whole():
    exemplar = discs(160, 20, 0)
    result = fit_spectral(exemplar, periodic=True, **QUICK, generator=seeded())
    areas = pieces(result.images[0, 0]) / pieces(exemplar).mean()
    assert areas[abs(areas - 1) < 0.2].sum() > 0.7 * areas.sum()


def test_a_drawn_pattern_ends_without_scraps():
    exemplar = micropattern_field("plus", 64, layout="scattered", generator=seeded())
    image = fit_spectral(exemplar, periodic=True, steps=25, generator=seeded()).images
    ink = (lambda each: each) if exemplar.mean() < 0.5 else (lambda each: 1 - each)
    wanted, got = (pieces(ink(each[0, 0])) for each in (exemplar, image))
    assert got.min() > wanted.min() / 2
    assert np.median(got) == np.median(wanted)


def test_ramps_keep_their_direction():
    saw = (torch.arange(48) % 16 / 15).expand(48, 48)
    steps = fit_spectral(saw, periodic=True, **QUICK, generator=seeded()).images.diff(dim=3)
    assert (steps > 0).float().mean() > 0.9


@pytest.mark.parametrize(
    ("options", "joint"),
    [
        ({}, True),
        ({"filters": "Dx"}, False),
        ({"joint": False}, False),
        ({"solver": "projection"}, False),
        ({"filters": "Dx", "joint": True}, True),
    ],
)
def test_auto_leaves_named_filters_and_solvers_to_liu_and_wang(gravel, options, joint):
    model = fit_spectral(gravel[..., :20, :20], **options, learned=False, steps=1).model
    assert isinstance(model, JointModel) == joint


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joint": "yes"}, "true, false or auto"),
        ({"joint": True, "solver": "liu_wang"}, "leave one out"),
        ({"maps": {"height": torch.rand(8, 8)}}, "height is 8×8"),
        ({"maps": {"height": torch.rand(64, 64)}, "joint": False}, "joint=false"),
        ({"maps": [torch.rand(64, 64)]}, "by name"),
    ],
)
def test_conflicts_are_named(gravel, options, message):
    with pytest.raises(InputError, match=message):
        fit_spectral(gravel, **options)


@pytest.mark.parametrize(
    ("exemplar", "size"),
    [((1, 60), (1, 90)), ((4, 5), (20, 20)), ((9, 64), (30, 5)), ((40, 40), (1, 2))],
)
def test_signals_and_small_pictures_keep_their_values(gravel, exemplar, size):
    exemplar = gravel[..., : exemplar[0], : exemplar[1]]
    images = fit_spectral(exemplar, size=size, steps=2, generator=seeded()).images
    assert images.shape[2:] == size
    assert np.isin(images, exemplar).all()


def test_maps_stay_aligned_through_a_saved_model(tmp_path):
    colour = example_image("tissue")[..., :48, :48]
    height = 0.5 - 0.02 * colour[:, :1].roll(1, 3)  # faint, inverted and a pixel along
    maps = {"height": height, "metal": torch.zeros(48, 48)}
    fit_spectral(colour, maps=maps, size=8, **QUICK, generator=seeded()).model.save(tmp_path / "m")
    model = load_model(tmp_path / "m")
    images = model.sample(56, generator=seeded())
    (_, picture, _), (name, made, bits), (_, metal, _) = model.separate(images)
    assert (name, bits, metal.max()) == ("height", 16, 0)
    assert np.corrcoef(picture[0, 0].roll(1, 1).flatten(), made.flatten())[0, 1] < -0.9
    assert model.errors(images).shape == (1, len(model.names))


def test_masked_borders_make_a_photograph_tile():
    photo, mask = example_image("gravel")[..., :80, :80], torch.ones(80, 80, dtype=torch.bool)
    mask[8:-8, 8:-8] = False
    image = fit_spectral(photo, mask=mask, periodic=True, **QUICK, generator=seeded()).images
    assert torch.equal(image[..., ~mask], photo[..., ~mask])
    for dim in (2, 3):
        before, after = (
            (each - each.roll(1, dim)).abs().mean(5 - dim)[0, 0] for each in (photo, image)
        )
        assert after[[0, 8, 72]].max() < 1.5 * before[1:].mean() < before[0]


def test_a_start_keeps_its_layout_and_a_hole_ignores_its_paint(gravel):
    start = example_image()[..., 100:150, 100:180]
    image = fit_spectral(gravel, start=start, **QUICK, generator=seeded()).images
    assert np.corrcoef(image.flatten(), start.flatten())[0, 1] > 0.5
    mask = torch.zeros(64, 64, dtype=torch.bool)
    mask[30:50, 10:30] = True
    first, second = (
        fit_spectral(
            torch.where(mask, paint, gravel), mask=mask, **QUICK, generator=seeded()
        ).images
        for paint in (0.0, 1.0)
    )
    assert torch.equal(first, second)
    assert 0.8 < first[..., mask].std() / gravel.std() < 1.2


@pytest.mark.parametrize("vectors", [True, False])
@pytest.mark.parametrize(("name", "size"), [("tissue", (45, 52)), ("grass", (64, 7))])
def test_the_kernel_projects_as_torch_does(name, size, vectors, monkeypatch):
    monkeypatch.setattr(NativeBands, "vectors", vectors)
    exemplar = example_image(name)[..., :64, :64]
    model = fit_spectral(exemplar, size=8, steps=1, generator=seeded()).model
    start = exemplar[0, :, : size[0], : size[1]].flip(1) * 0.6 + 0.2

    def projected(compiled, threads=1):
        how = model.bands, Palettes(model.palettes), start, 3, AFTER_JOINT
        return Projection(*how, threads=threads, compiled=compiled).run()

    wanted, got = projected(False).image, projected(True)
    assert len(got.native) > len(got.chunks)
    assert (got.image - wanted).abs().mean() < 0.05 * (start - wanted).abs().mean()
    assert torch.equal(projected(True, 3).image, got.image)
