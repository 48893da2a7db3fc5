"""What is specimen, what its labels mean, and how large its sites are."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from skimage import measure
from truth import seeded

from texgibbs import InputError, InputNote, fit_phases
from texgibbs.evidence.points import checked_points, in_sites
from texgibbs.phases import describe, overlapping_spheres, tortuosity
from texgibbs.phases.reconstruction.labelling import labelled
from texgibbs.phases.reconstruction.specimen import Specimen
from texgibbs.pictures.labels import LabelArray, PhaseValues, as_label_arrays
from texgibbs.pictures.objects import from_object_ids
from texgibbs.pictures.outside import border_region


def rock(shape, widths=2, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths)
    return (field > np.quantile(field, 0.25)).astype(np.uint8)


ROCK, OUTSIDE = rock((96, 96)), np.hypot(*(np.indices((96, 96)) - 47.5)) > 46
BAR = np.where(np.arange(96)[:, None] < 80, ROCK, 0 * ROCK)
BAR[86:92, 5:40:3] = 1


@pytest.mark.parametrize(
    ("exemplar", "ignore"),
    [
        (ROCK * ~OUTSIDE, OUTSIDE),
        (ROCK * ~OUTSIDE, "border"),
        (BAR, "border"),
        (np.where(OUTSIDE, 2, ROCK), 2),
        (np.where(OUTSIDE, np.nan, ROCK), None),
        (rock((10, 96, 96)) * ~OUTSIDE, OUTSIDE),
        (np.moveaxis(rock((10, 96, 96)) * ~OUTSIDE, 0, 1), "border"),
    ],
)
def test_what_is_no_specimen_leaves_no_trace(exemplar, ignore):
    size = (64, 64) if exemplar.ndim == 2 else (20, 20, 20)
    made = fit_phases(exemplar, ignore=ignore, size=size, generator=seeded()).images[0, 0].numpy()
    assert np.unique(made).tolist() == [0, 1]
    assert (made == 0).mean() == pytest.approx(0.25, abs=0.03)
    assert ndimage.distance_transform_edt(made == 0).max() < 8


def test_a_texture_of_its_own_has_no_border_region(gravel):
    sparse_discs = overlapping_spheres((1, 96, 96), 5, 0.85, seeded())[0].numpy()
    for each in ROCK, sparse_discs, rock((96, 96), (1, 20)), gravel[0, 0].numpy():
        assert border_region(each[..., None]) is None
        assert from_object_ids(each[..., None]) is None


def test_ignored_sites_do_not_count_in_descriptors():
    whole = describe(ROCK[:80] == 0, 8)
    part = describe(BAR == 0, 8, ignore=np.indices(BAR.shape)[0] >= 80)
    for key, value in vars(whole).items():
        np.testing.assert_allclose(getattr(part, key), value)


def test_exact_thin_layers_stay_unless_levels_says_otherwise():
    coated = np.digitize(-np.hypot(*(np.indices((96, 96)) % 24 - 12)), [-9, -8, -7])
    with pytest.warns(InputNote, match="levels=2"):
        assert np.array_equal(labelled(as_label_arrays(coated), None, None)[0][0], coated)


def test_object_ids_become_two_phases():
    particles = measure.label(1 - ROCK)
    seeds = KDTree(np.random.default_rng(0).random((30, 2)) * 96)
    grains = seeds.query(np.moveaxis(np.indices((96, 96)), 0, -1))[1]  # one has the number 0
    with pytest.raises(InputError, match="levels=2 reads it as background and objects"):
        labelled(as_label_arrays(particles), None, None)
    with pytest.warns(InputNote, match="number of its own"):
        [first], [second] = (labelled(as_label_arrays(e), 2, None)[0] for e in (particles, grains))
    assert np.array_equal(first, particles > 0)
    assert (np.bincount(measure.label(second, connectivity=1).ravel())[1:] > 9).sum() == 30


def test_fewer_pores_come_without_specks():
    made = fit_phases(ROCK, fractions=[0.1, 0.9], generator=seeded())
    areas = np.bincount(ndimage.label(made.images[0, 0] == 0)[0].ravel())[1:]
    assert made.converged
    assert areas.sum() == pytest.approx(0.1 * ROCK.size, abs=2)
    assert (areas <= 2).mean() < 0.15


def test_sections_are_brought_to_one_pixel_size():
    fine = rock((192, 192), 4)
    arrays = [
        LabelArray(fine[..., None], spacing=(1, 1), unit="um"),
        LabelArray(fine[::2, ::2, None], spacing=(2000, 2000), unit="nm"),
    ]
    with pytest.warns(InputNote, match="brought to 1 um"):
        [_, (enlarged, _)] = Specimen.of(arrays, None, None, None, None, None).parts
    assert (enlarged == fine).mean() > 0.94
    alone = Specimen.of(replace(arrays[1], unit=""), None, None, None, None, 5)
    assert (alone.parts[0][0].shape, alone.values.spacing) == ((96, 96), (5, 5, 5))


def test_long_voxels_keep_a_material_isotropic():
    section = rock((160, 160), 4)
    made = fit_phases(section, size=(36, 72, 72), spacing=[2, 1, 1], generator=seeded()).images
    deep, *flat = describe(made[0, 0] == 0, 16, spacing=[2, 1, 1]).correlation_lengths
    assert deep == pytest.approx(np.mean(flat), rel=0.25)  # unresampled, it would be twice that


def test_a_turned_section_is_named():
    volume = rock((80, 80, 80), (1, 2, 4))
    with pytest.raises(InputError, match=r"disagree along .*Probably turned: xz\."):
        fit_phases(planes=[volume[0], volume[:, 0].T, volume[:, :, 0]])


@pytest.mark.parametrize(
    ("rows", "origin"),
    [
        ([[6.5, 29.5, 1], [0.5, 3.5, 0]], None),
        ([[7, 6, 29, 1], [7, 0, 3, 0]], None),
        ([[5712300.65, 481227.99, 1], [5712300, 481225.3, 0]], [5712300, 481225]),
    ],
)
def test_wells_find_their_cells(rows, origin):
    values = PhaseValues([[0], [1]], "uint8", spacing=(0.1, 0.1))
    table = checked_points(in_sites(rows, origin, values, (32, 32))[0], values, (32, 32))
    assert table.tolist() == [[0, 3, 0], [6, 29, 1]]


@pytest.mark.parametrize("multigrid", [True, False])
def test_tortuosity_converges_near_percolation(monkeypatch, multigrid):
    if not multigrid:
        monkeypatch.setitem(sys.modules, "pyamg", None)
    mask = np.random.default_rng(3).random((36, 36, 36)) < 0.345
    numbers, entries = np.arange(mask.size).reshape(mask.shape), []
    for axis, weight in enumerate([1, 4, 4]):  # the squared ratios of the spacing
        own, at = np.moveaxis(mask, axis, 0), np.moveaxis(numbers, axis, 0)
        both = own[1:] & own[:-1]
        entries.append((np.full(both.sum(), weight), at[1:][both], at[:-1][both]))
    weights, *ends = map(np.concatenate, zip(*entries, strict=True))
    links = sparse.coo_array((weights, ends), (mask.size,) * 2)
    inlet, outlet = (2.0 * (mask & (np.indices(mask.shape)[0] == z)).ravel() for z in (0, 35))
    matrix = sparse.diags_array((links + links.T).sum(0) + inlet + outlet + 1e-12) - links - links.T
    flux = outlet @ sparse.linalg.spsolve(matrix.tocsc(), inlet)
    assert tortuosity(mask, 0, spacing=[2, 1, 1]) == pytest.approx(mask.sum() / 36**2 / flux, 0.002)
