"""Volumes from volumes, and the descriptors that judge them."""

import math

import numpy as np
import pytest
import torch
from scipy import ndimage, spatial
from skimage import measure
from truth import seeded

from texgibbs import InputError, InputNote, fit_phases, load_model
from texgibbs.matching.joint.recipe import Moves, Schedule
from texgibbs.phases import describe, overlapping_spheres, size_distribution, tortuosity
from texgibbs.phases.descriptors.comparison import descriptor_misfits
from texgibbs.phases.reconstruction import connectivity


def differences(*arguments):
    return [each.advice for each in descriptor_misfits(*arguments) if not each.met]


def closed_cells(side=64, count=220):
    """Voronoi cells (0) between walls (1) about two sites thick."""
    seeds = np.random.default_rng(0).random((count, 3)) * side
    sites = np.indices((side,) * 3).reshape(3, -1).T
    nearest = spatial.KDTree(seeds, boxsize=side).query(sites, 2)[0]
    return (np.diff(nearest) < 2.2).reshape((side,) * 3).astype(np.uint8)


def test_cubes_keep_cells_closed_and_their_model_also_makes_pictures(tmp_path):
    foam = closed_cells()
    fit = fit_phases(foam, size=48, generator=seeded())
    made = fit.images[0, 0].numpy()
    assert describe(made == 0).largest < 0.2
    assert describe(made == 0).surface == pytest.approx(describe(foam == 0).surface, rel=0.1)
    fit.model.save(tmp_path / "model.pt")
    again = load_model(tmp_path / "model.pt")
    for size in (16, 16, 20), (40, 40):
        assert torch.equal(*(m.sample(size, generator=seeded(1)) for m in (fit.model, again)))


def test_cubes_fill_a_gap_and_honour_points():
    rock, gap = (
        overlapping_spheres((32, 32, 32), 4, 0.4, seeded()).numpy(),
        np.zeros((32,) * 3, bool),
    )
    gap[:10, :16, :16] = True
    known = [(4, 8, 8, 1 - rock[4, 8, 8])]
    fit = fit_phases(rock, mask=gap, known=known, windows="cubes", generator=seeded())
    made = fit.images[0, 0].numpy()
    assert (made == rock)[~gap].all()
    assert made[4, 8, 8] != rock[4, 8, 8]
    assert 0.3 < made[gap].mean() < 0.9


def grains(porosity):
    """Smooth grains that overlap, so the pores hang together by narrow throats."""
    solid = overlapping_spheres((72, 72, 72), 4.5, porosity, seeded(3)).numpy()
    return (ndimage.gaussian_filter(1.0 * solid, 0.6) > 0.5).astype(np.uint8)


def test_a_volume_conducts_like_its_scan_and_so_do_later_samples(tmp_path, monkeypatch):
    """One later sample's tortuosity scatters by 14%, so the bound is on the mean of four."""
    rock = grains(0.2)
    fit = fit_phases(rock, size=64, generator=seeded())
    fit.model.save(tmp_path / "model.pt")
    monkeypatch.setattr(connectivity, "tortuosity", None)  # a sample solves nothing
    model, wanted = load_model(tmp_path / "model.pt"), tortuosity(rock == 0)
    images = [fit.images, *(model.sample(64, generator=seeded(k)) for k in range(1, 5))]
    first, *later = pores = [each[0, 0].numpy() == 0 for each in images]
    assert tortuosity(first) == pytest.approx(wanted, rel=0.12)
    assert np.mean([tortuosity(each) for each in later]) == pytest.approx(wanted, rel=0.2)
    for made in pores:
        assert describe(made, 1).surface == pytest.approx(describe(rock == 0, 1).surface, rel=0.02)
        euler = [measure.euler_number(each, 1) / each.size for each in (made, rock == 0)]
        assert euler[0] == pytest.approx(euler[1], abs=3e-4)


def test_the_rounds_end_at_the_nearest_tortuosity(monkeypatch):
    monkeypatch.setattr(connectivity, "_solved", lambda block, _: float(block.sum()))
    judge = connectivity.Connectivity(phase=1, wanted=10, threads=1)
    rounds = [(torch.arange(27) < count).view(1, 1, 3, 3, 3).byte() for count in (5, 9, 20)]
    assert [judge(each) for each in rounds[:2]] == [None, None]
    assert judge(rounds[2]) is rounds[1] and judge.rounds == 3 and judge.misfit("a").met


def test_the_best_attempt_is_kept_and_noise_can_rise_again_from_zero():
    judge, noises = connectivity.Connectivity(phase=0, wanted=2, threads=1), []
    errors = [[math.inf], [-0.9, -0.4], [0.7]]

    def attempt(schedule):
        judge.errors += errors[len(noises)]
        noises.append([each.noise for each in schedule.rows])
        return len(noises)

    usual = Schedule([Moves(noise=0.6), Moves(noise=0.3)], 16)
    kept, schedule = judge.best_attempt(usual, attempt)
    assert noises[:2] == [[0.6, 0.3], [0, 0]] and noises[2][0] == 2 * noises[2][1] > 0
    assert (kept, schedule.rows[0].noise, schedule.finish.rounds, judge.error) == (2, 0, 3, -0.4)


def test_separate_balls_stay_separate():
    centres = (np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) * 14
    centres += np.random.default_rng(0).uniform(-2, 2, centres.shape)
    balls = spatial.KDTree(centres).query(np.indices((56,) * 3).reshape(3, -1).T)[0] < 4
    made = fit_phases(~balls.reshape(56, 56, 56), size=42, generator=seeded()).images[0, 0].numpy()
    assert describe(made == 0).largest < 0.15


def test_cubes_need_a_volume():
    with pytest.raises(InputError, match="needs an exemplar and an output that are volumes"):
        fit_phases(closed_cells(16, 9)[0], size=(8, 8, 8), windows="cubes")


def test_opened_cells_are_named_and_another_draw_is_not():
    foam = closed_cells()
    assert differences([foam], foam[::-1].T, "ab") == []
    pierced = foam.copy()
    pierced[::8, ::8] = pierced[:, ::8, ::8] = 0
    assert "Phase a has a largest piece of 0.9" in " ".join(differences([foam], pierced, "ab"))


def test_thin_cracks_get_a_warning():
    cracks = np.ones((64, 64), np.uint8)
    cracks[10, 5:50] = cracks[20:60, 30] = 0
    with pytest.warns(InputNote, match="one site thick"):
        differences([cracks], cracks, "ab")


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2.0, 0.5, 0.5)])
def test_the_size_distribution_is_scipys_opening(spacing):
    solid = overlapping_spheres((20, 30, 24), 5, 0.5, seeded()).numpy() == 1
    radii, shares = size_distribution(solid, spacing=spacing)
    depth = ndimage.distance_transform_edt(solid, spacing)
    for radius, share in zip(radii[:4], shares, strict=False):
        covered = ndimage.distance_transform_edt(depth <= radius, spacing) <= radius
        assert share == pytest.approx(covered.sum() / solid.sum())
