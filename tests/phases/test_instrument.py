"""Each defect of a real scan, on generated spheres whose instrument is known."""

import numpy as np
import pytest
from scipy import ndimage
from truth import seeded

from texgibbs import InputNote, fit_phases
from texgibbs.phases import overlapping_spheres
from texgibbs.phases.fit import judged
from texgibbs.phases.model import request_for
from texgibbs.phases.scans import blocks
from texgibbs.phases.scans.background import fit_background

PORE, SOLID, NOISE, SHAPE = 1000.0, 3000.0, 100.0, (32, 128, 128)
FAULTS = np.random.default_rng(0).normal(0, NOISE, (8, 32, 32))


def spheres(size, seed, porosity=0.25):
    return overlapping_spheres(size, 9, porosity, seeded(seed)).numpy()


def binned(fine, zoom=4):
    split = [n for side in fine.shape for n in (side // zoom, zoom)]
    return fine.reshape(split).mean(tuple(range(1, len(split), 2)))


def radius(side, centre=(0.1, -0.15)):
    y, x = ((np.arange(side) + 0.5) / side * 2 - 1 - each for each in centre)
    return np.hypot(y[:, None], x)


TRUTH, SECTION = spheres(SHAPE, 1), spheres((1, 256, 256), 2)[0]
FINE = np.where(TRUTH, SOLID, PORE)
CLEAN = binned(FINE)
PATCHES = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), 6)


@pytest.fixture(scope="module")
def model():
    return fit_phases(SECTION, size=(8, 8, 8), sweeps=1, generator=seeded()).model


def fitted(model, scan, zoom=4, **options):
    return request_for(model, {"observed": scan, "zoom": zoom, **options}, size=None).measured


def doubts(measured):
    return [each for each in measured.calibration.misfits if not each.met]


def holds(measured, truth=TRUTH, greys=(PORE, SOLID), within=80):
    found = measured.estimates()
    assert found["greys"] == pytest.approx(greys, abs=within)
    assert found["scan_fractions"][0] == pytest.approx(1 - truth.mean(), rel=0.05)
    assert not doubts(measured)
    return found["instrument"]


def test_a_faultless_scan_is_left_as_it_is(model):
    measured = fitted(model, CLEAN + FAULTS)
    assert not any(holds(measured).values())
    assert np.mean(measured.scan.values[0].numpy() != np.float32(CLEAN + FAULTS)) < 0.001


@pytest.mark.parametrize("around", ["air", 0, 2000, 60000, np.nan])
def test_what_surrounds_a_plug_is_found(model, around):
    if around == "air":
        scan = binned(np.where(radius(128) < 0.85, FINE, PORE)) + FAULTS
    else:
        scan = np.where(radius(32) < 0.85, CLEAN + FAULTS, around)
    measured = fitted(model, scan)
    assert measured.outside[:, radius(32) > 0.88].all()
    assert measured.outside[:, radius(32) < 0.75].mean() < 0.01
    holds(measured, TRUTH[~measured.outside_of([slice(None)] * 3)])


def test_a_plug_on_its_side_and_a_segmented_one_are_found_and_outside_overrides(model):
    plug = np.where(radius(32) < 0.85, (CLEAN > 2000) + 1, 0)
    assert np.array_equal(fitted(model, plug.T).outside, plug.T == 0)
    assert len(fitted(model, plug).scan.values) == 2
    scan = np.where(radius(32) < 0.85, CLEAN + FAULTS, 0)
    whole = fitted(model, scan, outside=None)
    assert whole.outside is None and "mark that by outside" in doubts(whole)[-1].advice
    assert np.array_equal(fitted(model, scan, outside=0).outside, scan == 0)
    assert (
        fitted(model, scan, outside=radius(32) > 0.6).outside[3].sum() == (radius(32) > 0.6).sum()
    )


BACKGROUNDS = {
    "cupping": lambda scan: scan * (1 + 0.3 * (radius(32) ** 2 - 0.7)),
    "drift": lambda scan: scan + np.linspace(-400, 400, 8)[:, None, None],
    "rings": lambda scan: scan + 300 * np.sin(25 * radius(32)),
    "rings as strong as the contrast": lambda scan: scan + 1000 * np.sin(12 * radius(32)),
    "uneven slices": lambda scan: scan + 100 * np.array([3, -4, 1, 5, -3, 0, -5, 3])[:, None, None],
}


@pytest.mark.parametrize("name", [None, *BACKGROUNDS])
def test_a_background_is_removed_and_a_gradient_of_porosity_stays(model, name):
    depths = ndimage.distance_transform_edt(TRUTH) - ndimage.distance_transform_edt(1 - TRUTH)
    graded = binned(np.where(depths > np.linspace(-2, 2, 128), SOLID, PORE))
    assert graded[..., :8].mean() - graded[..., -8:].mean() > 400
    scan = BACKGROUNDS.get(name, np.array)(graded) + FAULTS
    found = fitted(model, scan)
    left = found.scan.values[0].numpy() - graded - FAULTS
    assert left.std() < 0.5 * NOISE
    assert abs(left[..., :8].mean() - left[..., -8:].mean()) < 0.3 * NOISE
    assert (found.calibration.background is None) == (name is None)


def test_strong_defects_together_are_removed_within_a_plug():
    scan = CLEAN * (1 + 0.5 * radius(32) ** 2) + np.linspace(-700, 700, 8)[:, None, None]
    scan = np.where(radius(32) < 0.85, scan + 500 * np.sin(15 * radius(32)) + FAULTS, np.nan)
    flat, seen = fit_background(scan).removed(scan), np.isfinite(scan)
    assert np.corrcoef(flat[seen], CLEAN[seen])[0, 1] > 0.98  # no fit can tell the overall gain


def test_a_clipped_scan_stays_clipped_once_its_cupping_is_removed(model):
    holds(fitted(model, (BACKGROUNDS["cupping"](CLEAN) + FAULTS).clip(1100)), within=150)


@pytest.mark.parametrize(
    ("medium", "noise", "padding"), [(PORE, 1, 0), (PORE, 1, np.nan), (1700, 1, 1), (PORE, 4, 1)]
)
def test_air_within_padding_or_a_grey_or_noisy_medium_is_outside(model, medium, noise, padding):
    scan = binned(np.where(radius(128) < 0.72, FINE, medium)) + noise * FAULTS
    outside = fitted(model, np.where(radius(32) < 1.05, scan, padding * scan)).outside
    assert outside[:, radius(32) > 0.78].all() and outside[:, radius(32) < 0.6].mean() < 0.01


@pytest.mark.parametrize(("blur", "smoothing"), [(2.0, 0), (0, 0.7), (2.5, 0.7)])
def test_blur_and_smooth_noise_are_estimated_together(model, blur, smoothing):
    noise = ndimage.gaussian_filter(FAULTS, smoothing, mode="wrap")
    noise *= 0.6 * NOISE / noise.std()
    measured = fitted(model, binned(ndimage.gaussian_filter(FINE, blur)) + noise)
    found, correlation = (
        holds(measured, within=80 + 50 * blur),
        np.corrcoef(noise[1:].flat, noise[:-1].flat)[0, 1],
    )
    assert found["blur"] == pytest.approx(blur, rel=0.35)
    assert found["noise_correlation"] == pytest.approx(correlation, abs=0.15 + blur / 20)
    assert measured.scan.noise == pytest.approx(0.6 * NOISE, rel=0.15)


def test_clipped_cells_are_bounds(model):
    measured = fitted(model, (CLEAN + FAULTS).clip(1400, 2800))
    assert measured.calibration.fractions[0] == pytest.approx(1 - TRUTH.mean(), rel=0.05)
    assert measured.scan.values.min() < 1300 and measured.scan.values.max() > 2880


def with_patches(share, grey):
    return (
        binned(np.where((np.quantile(PATCHES, 1 - share) < PATCHES) * TRUTH, grey, FINE)) + FAULTS
    )


def test_a_rare_bright_mineral_is_solid_and_a_third_grey_is_named(model):
    measured = fitted(model, with_patches(0.02, 9000))
    assert holds(measured)["bright"] > 0.01
    assert measured.scan.values.max() < SOLID + 5 * NOISE
    [doubt] = doubts(fitted(model, with_patches(0.2, 2000)))
    assert float(doubt.advice.split("about ")[1].split(",")[0]) == pytest.approx(2000, abs=60)
    holds(fitted(model, CLEAN + FAULTS, greys=[PORE + 50, SOLID - 50]))
    assert "correct greys" in doubts(fitted(model, CLEAN + FAULTS, greys=[1800, 2400]))[0].advice


def test_the_bright_phase_is_inferred_or_asked_for(model):
    holds(fitted(model, 4000 - CLEAN + FAULTS), greys=(SOLID, PORE))
    tight = spheres(SHAPE, 1, 0.12)
    few = fit_phases(spheres((1, 256, 256), 2, 0.12)[0], size=8, sweeps=1, generator=seeded()).model
    holds(fitted(few, binned(np.where(tight, PORE, SOLID)) + FAULTS), tight, greys=(SOLID, PORE))
    places = np.indices((512, 256)) % 24 - 11.5
    discs = np.hypot(*places) < 9.6  # half of the area, so that only the shapes tell
    holds(of_halves(discs), discs)
    holds(of_halves(discs, swapped=True), discs, greys=(SOLID, PORE))
    [doubt] = doubts(of_halves(spheres((1, 512, 256), 2, 0.5)[0]))
    assert "Give greys" in doubt.advice


def of_halves(labels, swapped=False):
    model = fit_phases(labels[:256], size=8, sweeps=1, generator=seeded()).model
    return fitted(model, flat_scan(labels[256:] != swapped))


def flat_scan(labels, zoom=4):
    cells = binned(np.where(labels, SOLID, PORE), zoom)
    return cells + np.random.default_rng(0).normal(0, NOISE, cells.shape)


def test_a_fractional_zoom_gives_shapes_of_their_true_size(model):
    specimen = spheres((1, 180, 180), 3)[0]
    scan = flat_scan(specimen.repeat(2, 0).repeat(2, 1), 5)
    result = fit_phases(SECTION, observed=scan, zoom=2.5, spacing=6, generator=seeded())
    assert result.images.shape[2:] == (216, 216)
    assert result.model.values.spacing_of(2) == pytest.approx((5, 5))
    crossings = [np.abs(np.diff(1.0 * e)).sum(1).mean() for e in (result.images[0, 0], specimen)]
    assert crossings[0] == pytest.approx(crossings[1], rel=0.1)
    with pytest.warns(InputNote, match="0.83 times as large"):
        fitted(model, scan, 2.5)


def test_blocks_of_a_plug_honour_fractions_within_it(model, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_SITES", 150**2)
    specimen, inside = spheres((1, 256, 256), 3)[0], radius(256) < 0.8
    wanted = 1 - specimen[inside].mean() + 0.015
    options = {"observed": np.where(radius(64) < 0.8, flat_scan(specimen), 0), "zoom": 4}
    request = request_for(model, options, size=None, fractions=[wanted, 1 - wanted])
    result = judged(model, model.reconstruct(request, seeded(), ()), request, 0.05)
    labels = result.images[0, 0].numpy()
    assert result.converged
    assert 1 - labels[inside].mean() == pytest.approx(wanted, abs=0.005)
    assert (labels != specimen)[inside].mean() < 0.06


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": 20}, "leave out noise"),
        ({"blur": 6, "noise": NOISE}, "leave out blur"),
        ({"fractions": [0.5, 0.5]}, "leave out fractions"),
    ],
)
def test_the_advice_names_the_cause(options, cause):
    scan = flat_scan(spheres((1, 160, 160), 3)[0])
    result = fit_phases(SECTION, observed=scan, zoom=4, generator=seeded(), **options)
    [advice] = [each.advice for each in result.misfits if each.name == "observed" and not each.met]
    assert cause in advice and advice.count("leave out") == 1
