"""Samples of a specimen that was scanned or mapped."""

import itertools

import numpy as np
import pytest
import torch
from scipy import ndimage
from truth import seeded

from texgibbs import InputError, InputNote, fit_phases
from texgibbs.loops import Observer
from texgibbs.phases import overlapping_spheres
from texgibbs.phases.scans import blocks
from texgibbs.pictures.labels import LabelArray

GREYS, NOISE = np.array([300.0, 1100.0]), 40.0


def discs(size, seed):
    return overlapping_spheres((1, *size), radius=7, generator=seeded(seed))[0].numpy()


def scanned(labels, zoom, blur=0.0, greys=GREYS, noise=NOISE):
    shown = ndimage.gaussian_filter(greys[labels], blur)
    split = [n for side, z in zip(labels.shape, zoom, strict=True) for n in (side // z, z)]
    cells = shown.reshape(split).mean(tuple(range(1, 2 * labels.ndim, 2)))
    return cells + np.random.default_rng(0).normal(0, noise, cells.shape)


def surface(labels):
    return np.mean([np.diff(labels.astype(int), axis=k).astype(bool).mean() for k in (0, 1)])


@pytest.fixture(scope="module")
def model():
    return fit_phases(discs((256, 256), 1), size=16, sweeps=1, generator=seeded()).model


@pytest.fixture(scope="module")
def specimen():
    return discs((192, 160), 2)


def labels_of(model, **options):
    return model.sample(generator=seeded(), **options)[:, 0].numpy()


@pytest.mark.parametrize(("zoom", "blur"), [((4, 4), 0.0), ((2, 4), 1.5)])
def test_samples_explain_the_scan_and_the_instrument_is_estimated(specimen, zoom, blur):
    scan = scanned(specimen, zoom, blur)
    result = fit_phases(
        discs((256, 256), 1), observed=scan, zoom=zoom, blur=blur, samples=2, generator=seeded()
    )
    first, second = result.images[:, 0].numpy()
    assert result.figures["greys"] == pytest.approx(GREYS, abs=25)
    assert result.figures["noise"] == pytest.approx(NOISE, rel=0.15)
    assert result.converged
    assert 0.8 < np.std(scan - scanned(first, zoom, blur, noise=0)) / NOISE < 1.25
    wrong = first != specimen
    assert wrong.mean() < 0.06
    assert 0.01 < (first != second).mean() < 0.08
    assert surface(first) == pytest.approx(surface(specimen), rel=0.08)
    assert np.concatenate([*wrong[[0, -1]], *wrong.T[[0, -1]]]).mean() < 0.1


def test_a_segmented_scan_with_a_gap_and_known_points(model, specimen):
    coarse = (scanned(specimen, (4, 4)) > GREYS.mean()) * 7.0
    coarse[:6, :6] = np.nan
    known = [(y, 50, 1 - specimen[y, 50]) for y in (40, 90)]
    samples = labels_of(model, observed=coarse, zoom=4, known=known, samples=3)
    labels = samples.mean(0) > 0.5
    enlarged = np.kron(coarse > 0, np.ones((4, 4), bool))
    assert (labels != specimen)[24:].mean() < (enlarged != specimen)[24:].mean()
    assert surface(samples[0]) == pytest.approx(surface(specimen), rel=0.1)
    assert all((samples[:, y, x] == phase).all() for y, x, phase in known)


def test_two_phases_that_look_alike_keep_their_shares():
    def three(seed):
        return discs((192, 192), seed) * (1 + discs((192, 192), seed + 10))

    truth, greys = three(2), np.array([300.0, 1100.0, 1100.0])
    scan = scanned(truth, (4, 4), greys=greys)
    result = fit_phases(three(1), observed=scan, zoom=4, greys=greys, generator=seeded())
    labels = result.images[0, 0].numpy()
    assert ((labels == 0) != (truth == 0)).mean() < 0.06
    assert (labels == 1).mean() == pytest.approx((truth == 1).mean(), abs=0.06)


def test_the_zoom_comes_from_the_spacings(specimen):
    section = LabelArray(discs((96, 96), 1)[..., None], spacing=(500, 500), unit="nm")
    scan = LabelArray(scanned(specimen[:48, :48], (2, 4))[..., None], spacing=(1, 2), unit="um")
    assert fit_phases(section, observed=scan, generator=seeded()).images.shape[2:] == (48, 48)


def test_samples_follow_a_coarse_map_and_never_take_an_impossible_phase(model):
    chance = np.repeat([[0.0, 0.0, 0.2, 0.35, 0.5, 0.65]], 8, 0)
    labels = labels_of(model, probabilities=[chance, 1 - chance], zoom=24, samples=3)
    assert (labels == 0).mean((0, 1)).reshape(6, 24).mean(1) == pytest.approx(chance[0], abs=0.08)
    assert labels[..., :36].all()


def test_probabilities_fill_a_masked_gap(specimen):
    gap, chance = np.zeros(specimen.shape, bool), np.full((6, 5), 0.7)
    gap[48:144] = True
    result = fit_phases(
        specimen, mask=gap, probabilities=[chance, 1 - chance], zoom=32, generator=seeded()
    )
    labels = result.images[0, 0].numpy()
    assert (labels == specimen)[~gap].all()
    assert (labels[gap] == 0).mean() > 0.6


def test_blocks_tile_the_output_and_those_of_one_turn_do_not_see_each_other():
    found = blocks.blocks_of((1024, 512, 300), (4, 8, 3))
    assert sum(np.prod([s.stop - s.start for s in b.core]) for b in found) == 1024 * 512 * 300
    assert max(np.prod([s.stop - s.start for s in b.sees]) for b in found) < 1.05 * blocks.MAX_SITES
    for one, other in itertools.permutations(found, 2):
        pairs = zip(one.sees, other.core, strict=True)
        assert one.turn != other.turn or any(
            a.stop <= b.start or b.stop <= a.start for a, b in pairs
        )


def test_a_shape_that_a_block_draws_across_its_seam_is_kept_whole(monkeypatch):
    monkeypatch.setattr(blocks, "MAX_SITES", 40 * 64)
    y, x = np.indices((40, 96))
    across, apart = np.hypot(y - 10, x - 50) < 5, (y == 30) & (x == 44)

    def make(box, given, generator):
        drawn = torch.from_numpy((across | apart)[box] * (box[1].start > 0)).byte()
        return drawn.where(given == blocks.UNFINISHED, given)

    labels = np.zeros((1, 40, 96), np.uint8)
    blocks.Blocks(labels, blocks.blocks_of((40, 96), (1, 1)), make, torch.Generator()).run()
    np.testing.assert_array_equal(labels[0], across)


def test_a_middle_grey_is_its_own_phase_and_no_mixture_of_the_others():
    def three(seed):
        a, b = ndimage.gaussian_filter(
            np.random.default_rng(seed).normal(size=(2, 128, 128)), (0, 4, 4)
        )
        return np.where(a < np.quantile(a, 0.25), 0, 1 + (b > np.quantile(b, 0.3))).astype("u1")

    truth, greys = three(1), np.array([300.0, 700.0, 1100.0])
    scan = greys[truth].reshape(64, 2, 64, 2).mean((1, 3))
    scan += np.random.default_rng(0).normal(0, NOISE, scan.shape)
    made = fit_phases(three(2), observed=scan, zoom=2, greys=greys, generator=seeded()).images
    inner = ndimage.binary_erosion(truth == 1, iterations=2)
    assert (made[0, 0].numpy()[inner] != 1).mean() < 0.02


def test_blocks_leave_no_seam(model, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_SITES", 64 * 128)
    scan = scanned(discs((64, 1024), 3), (8, 8))
    [made] = labels_of(model, observed=scan, zoom=8, greys=GREYS.tolist(), noise=NOISE, blur=0)
    seams = [each.core[1].stop - 1 for each in blocks.blocks_of(made.shape, (8, 8))]
    crossings = (made[:, 1:] != made[:, :-1]).mean(0)
    # Blocks that do not see each other have twice as many there as between other cells.
    assert crossings[sorted(seams)[:-1]].mean() < 1.5 * crossings[7::8].mean()


def test_blocks_resume_from_their_file(model, specimen, monkeypatch, tmp_path):
    class Stop(Observer):
        state = None

        def begin(self, loop):
            if self.state:
                loop.load_state_dict(self.state)

        def step(self, loop):
            if loop.step == 2 and not self.state:
                self.state = loop.state_dict()
                raise KeyboardInterrupt

    monkeypatch.setattr(blocks, "MAX_SITES", 110**2)
    options = {"observed": scanned(specimen, (4, 4)), "zoom": 4}
    [whole] = labels_of(model, **options)
    assert (whole != specimen).mean() < 0.06
    options |= {"store": tmp_path / "labels.npy", "observers": [Stop()]}
    with pytest.raises(KeyboardInterrupt):
        labels_of(model, **options)
    np.testing.assert_array_equal(labels_of(model, **options)[0], whole)


def test_a_scan_at_the_wrong_zoom_gets_a_warning(model, specimen):
    with pytest.warns(InputNote, match="far finer structure"):
        labels_of(model, observed=scanned(specimen, (8, 8)), zoom=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": (64, 64)}, "make 40×40 sites, but the output has 64×64"),
        ({"zoom": (2, 2, 2)}, "zoom is"),
        ({"zoom": 10**4}, "would need about"),
        ({"greys": [5, 5]}, "must not all be equal"),
        ({"outside": 7}, "marks none of the scan"),
        ({"outside": np.ones((3, 3))}, "mask of outside is 3×3"),
        ({"background": "flat"}, "background is 'flat'"),
        ({"noise": -1}, "noise is -1"),
        ({"observed": np.ones((10, 10))}, "uniform"),
        ({"observed": None, "probabilities": [np.full((9, 9), 0.6)] * 2}, "one sum is 1.2"),
        ({"observed": None, "probabilities": [np.ones((9, 9)) / 3] * 3}, "needs 2 maps"),
    ],
)
def test_mistakes_are_named(model, options, message):
    scan = torch.rand(10, 10, generator=seeded())
    with pytest.raises(InputError, match=message):
        model.sample(**{"observed": scan, "zoom": 4} | options)
