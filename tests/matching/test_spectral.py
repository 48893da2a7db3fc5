import numpy as np
import pytest
import torch
from scipy import ndimage, stats
from skimage import data
from truth import seeded

from texgibbs import InputError, SpectralHistogram, example_image, filter_bank, fit_spectral, sample
from texgibbs.evidence.measurements import Measurements
from texgibbs.histograms.quantiles import match_quantiles, quantile_table
from texgibbs.matching.sharpening import calibrate
from texgibbs.perception.stimuli import micropattern_field

FEW = ["Dx", "Dy", "LoG(1)", "Gsin(4,30)"]


@pytest.fixture(scope="module")
def fit(gravel):
    return fit_spectral(gravel, size=(70, 91), steps=40, generator=seeded())


def test_an_unseen_filter_gets_its_distribution_and_the_result_tiles(gravel, fit):
    wanted, got = gravel[0, 0].numpy(), fit.images[0, 0].numpy()
    responses = ndimage.sobel(wanted)[1:-1, 1:-1], ndimage.sobel(got, mode="wrap")
    assert stats.ks_2samp(*(each.ravel() for each in responses)).statistic < 0.04
    assert np.abs(got[0] - got[-1]).mean() < 1.4 * np.abs(np.diff(got, axis=0)).mean()
    assert np.isin(got, wanted).all()


def test_a_small_exemplar_gains_no_contrast(gravel, fit):
    wanted, got = gravel[0, 0].numpy(), fit.images[0, 0].numpy()
    assert np.diff(got).std() == pytest.approx(np.diff(wanted).std(), rel=0.025)


def test_the_model_makes_new_images_alone(fit):
    images = sample(fit.model, 64, samples=2, steps=40, generator=seeded(1))
    assert fit.model.errors(images).mean() < 0.04
    assert abs(np.corrcoef(images.flatten(1))[0, 1]) < 0.3


def test_one_seed_gives_one_image_on_any_thread_count(gravel):
    images, before = [], torch.get_num_threads()
    for threads in (1, 3):
        torch.set_num_threads(threads)
        images.append(fit_spectral(gravel, size=100, steps=2, generator=seeded()).images)
    torch.set_num_threads(before)
    assert torch.equal(*images)


def test_matching_by_histogram_agrees_with_a_sort():
    values, wanted = (
        torch.randn(1, 5000, generator=seeded()),
        torch.rand(1, 5000, generator=seeded(1)),
    )
    exact = wanted.sort().values[0, values.argsort().argsort()]
    assert (match_quantiles(values, quantile_table(wanted)) - exact).abs().max() < 0.01


def test_colour_keeps_to_the_exemplars_palette():
    exemplar = torch.from_numpy(data.astronaut()[300:364, 100:164]).permute(2, 0, 1)[None] / 255
    result = fit_spectral(exemplar, FEW, steps=30, generator=seeded())
    pixels = [set(map(tuple, each.flatten(2)[0].T.tolist())) for each in (result.images, exemplar)]
    assert pixels[0] <= pixels[1]
    assert (result.images.mean((2, 3)) - exemplar.mean((2, 3))).abs().max() < 0.02


@pytest.mark.parametrize("solver", ["auto", "liu_wang", "annealed", "projection"])
def test_each_solver_brings_a_binary_pattern_near(solver):
    exemplar = micropattern_field("plus", 42, jitter=2, generator=seeded())
    result = fit_spectral(
        exemplar, FEW, solver=solver, periodic=True, steps=60, sweeps=150, generator=seeded()
    )
    noise = (torch.rand(1, 1, 42, 42, generator=seeded()) < exemplar.mean()).float()
    assert result.images.unique().tolist() == [0, 1]
    assert result.model.errors(result.images).mean() < 0.6 * result.model.errors(noise).mean()


def test_a_lattice_is_rebuilt_exactly_at_a_larger_size():
    exemplar = micropattern_field("T", 48, spacing=12, jitter=0)
    image = fit_spectral(
        exemplar, periodic=True, size=(48, 72), steps=60, generator=seeded()
    ).images
    shifts = [
        exemplar.roll((y, x), (2, 3))[..., :12].repeat(1, 1, 1, 6)
        for y in range(12)
        for x in range(12)
    ]
    assert any(torch.equal(image, each) for each in shifts)


def test_analysers_are_matched_by_their_amplitudes(gravel):
    result = fit_spectral(gravel, ["SP(4,0)", "SP(4,90)"], steps=30, generator=seeded())
    assert result.model.errors(result.images).max() < 0.03


def test_several_exemplars_pool_their_statistics(gravel):
    result = fit_spectral(
        [0.5 * gravel, 0.5 + 0.5 * gravel[..., :32]], FEW, steps=5, generator=seeded()
    )
    assert (result.images > 0.5).float().mean() == pytest.approx(1 / 3, abs=0.01)


def test_a_start_image_leaves_its_layout(gravel):
    start = example_image()[..., 100:150, 100:180]
    image = fit_spectral(gravel, FEW, start=start, steps=10, generator=seeded()).images
    assert np.corrcoef(image.flatten(), start.flatten())[0, 1] > 0.7


def test_a_hole_is_filled_from_the_rest_which_stays(gravel):
    mask = torch.zeros(64, 64, dtype=torch.bool)
    mask[30:50, 10:30] = True
    first, second = (
        fit_spectral(
            torch.where(mask, paint, gravel),
            FEW,
            learned=True,
            mask=mask,
            steps=20,
            generator=seeded(),
        ).images
        for paint in (0.0, 1.0)
    )
    assert torch.equal(first[..., ~mask], gravel[..., ~mask])
    assert torch.equal(first[..., mask], second[..., mask])
    assert 0.8 < first[..., mask].std() / gravel.std() < 1.2


@pytest.mark.parametrize(
    ("mask", "message"), [(torch.ones(9, 9), "one size"), (torch.ones(64, 64), "hides everything")]
)
def test_bad_masks_are_named(gravel, mask, message):
    with pytest.raises(InputError, match=message):
        fit_spectral(gravel, mask=mask)


def test_the_spectral_histogram_equals_numpys(gravel):
    module = SpectralHistogram.from_exemplar(gravel, ["LoG(1)"], periodic=True)
    response = filter_bank("LoG(1)")(gravel).numpy()
    np.testing.assert_allclose(
        module(gravel)[0, 0], np.histogram(response, 11)[0] / 4096, atol=2e-3
    )
    assert module.loss(gravel) < 1e-6


def test_the_soft_module_works_in_plenoptics_metamer(gravel):
    plenoptic = pytest.importorskip("plenoptic")
    module = SpectralHistogram.from_exemplar(gravel, FEW, soft=True, periodic=True)
    plenoptic.validate.validate_model(module)
    metamer, start = (
        plenoptic.Metamer(gravel, module),
        0.3 + 0.4 * torch.rand(gravel.shape, generator=seeded()),
    )
    metamer.setup(initial_image=start.clone())
    metamer.synthesize(60, stop_criterion=0)
    assert module.loss(metamer.metamer) < 0.3 * module.loss(start)


@pytest.mark.parametrize("name", ["gravel", "colour"])
def test_a_wide_picture_keeps_its_layout_and_gains_the_close_ups_grain(name):
    image = example_image("gravel")[..., :128, :128]
    image = image if name == "gravel" else torch.cat([image, image**2, 1 - image], 1)
    truth, pool = image[..., 64:, :], torch.nn.functional.avg_pool2d
    wide = pool(truth, 4) + 0.04 * torch.randn(pool(truth, 4).shape, generator=seeded())
    fit = fit_spectral(image[..., :64, :], observed=wide, zoom=4, noise=0.04, generator=seeded())
    assert 0.8 < (pool(fit.images, 4) - wide).square().mean().sqrt() / 0.04 < 1.25
    grain = [float(each.diff().abs().mean()) for each in (fit.images, truth)]
    assert grain[0] == pytest.approx(grain[1], rel=0.15)


def test_the_noise_of_an_observed_picture_is_estimated(fit):
    other = example_image("gravel")[..., 128:, 128:]
    for noise in 0.05, 0.15:
        noisy = other + noise * torch.randn(other.shape, generator=seeded())
        found = calibrate(fit.model, Measurements.of_picture(noisy)).scan
        assert found.noise == pytest.approx(noise, rel=0.15)
