import math
import pickle
import warnings

import numpy as np
import pytest
import torch
from scipy import ndimage, signal, special
from truth import all_images, energies, random_model, seeded

from texgibbs import (
    FilterBank,
    GibbsModel,
    Histogram,
    InputError,
    InputNote,
    Observer,
    blend,
    example_image,
    fit_frame,
    load_model,
    log_partition,
    posterior,
)
from texgibbs.filters import spectrum_analyser
from texgibbs.methods import learned_candidates
from texgibbs.methods.learned_candidates import WindowSpace, search, separation, windows_of
from texgibbs.models import GreyScale
from texgibbs.models.power_spectrum import GaussianStart

QUICK = {"select": 5, "steps": 6, "size": 24}


@pytest.fixture(scope="module")
def grass():
    return example_image("grass")[..., :96, :96]


@pytest.fixture(scope="module")
def fit(grass):
    return fit_frame(grass, select=19, size=64, generator=seeded())


def test_the_searchs_gradient_is_that_of_convolutions_and_soft_histograms():
    pictures = (
        torch.randn(2, 1, 1, 20, 23, generator=seeded()) * torch.tensor([1, 1.5])[:, *[None] * 4]
    )
    kernels = torch.randn(4, 1, 3, 2, generator=seeded(1), requires_grad=True)
    soft = Histogram(-4.0, 4.0, 8, softness=1)
    p, q = (soft(torch.nn.functional.conv2d(each, kernels))[0] for each in pictures)
    wanted = ((p - q).square() / (p + q + learned_candidates.FLOOR)).sum(1)
    sides = [windows_of(each, (3, 2), False, seeded()) for each in pictures]
    gains, gradient = separation(kernels.detach().flatten(1), sides, 8)
    torch.testing.assert_close(gains, wanted.detach())
    torch.testing.assert_close(gradient, torch.autograd.grad(wanted.sum(), kernels)[0].flatten(1))


def planted(seed):
    """How well the best filter matches a planted element, and the next one's gain over its own.

    Both pictures have one spectrum, so only the shape of a histogram tells them apart.
    """
    generator = seeded(seed)
    element = torch.randn(4, 4, generator=generator).numpy()
    spikes = (torch.rand(128, 128, generator=generator) < 0.03).float().numpy()
    picture = ndimage.convolve(spikes, 5 * element / np.linalg.norm(element), mode="wrap")
    picture = torch.from_numpy(picture) + torch.randn(128, 128, generator=generator)
    phases = torch.fft.fft2(torch.randn(128, 128, generator=generator)).sgn()
    twin = torch.fft.ifft2(torch.fft.fft2(picture).abs() * phases).real
    twin += picture.mean() - twin.mean()
    space = WindowSpace(picture[None, None], (8, 8), True, generator)
    made = windows_of(twin[None, None], (8, 8), True, generator)
    [(kernels, gains)] = search([space], [made], 0)
    match = np.abs(signal.correlate2d(kernels[0], element)).max()
    return match / np.linalg.norm(kernels[0]) / np.linalg.norm(element), gains[1] / gains[0]


def test_the_search_finds_a_planted_element_and_discounts_a_copy_of_it():
    match, second_gain = np.mean([planted(seed) for seed in range(5)], 0)
    assert match > 0.7 and second_gain < 0.5


def test_a_gaussian_start_has_the_exemplars_levels_and_correlations_but_no_layout():
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(96, 96)), (3, 0.7), mode="wrap"
    )
    picture = torch.from_numpy(0.5 + noise / noise.std() / 5).float()[None, None]
    levels, start = GreyScale(5).quantise(picture), GaussianStart.of(picture, GreyScale(5), True)
    made = start((150, 131), 2, seeded())
    shares = [each.flatten().bincount() / each.numel() for each in (levels, made[0])]
    torch.testing.assert_close(*shares, atol=1e-4, rtol=0)
    for dim in (2, 3):
        steps = [each.float().diff(dim=dim).abs().mean() for each in (levels, made)]
        assert steps[1] == pytest.approx(steps[0], rel=0.25)
    assert not torch.equal(made[0], made[1])
    elsewhere = GaussianStart.of(picture.roll((17, 40), (2, 3)), GreyScale(5), True)
    torch.testing.assert_close(elsewhere.state_dict(), start.state_dict())


def test_a_default_sample_is_plain_and_keeps_the_histograms(fit, tmp_path):
    loops = []

    class Loops(Observer):
        def end(self, loop):
            loops.append((loop.plain, loop.step))

    assert fit.converged and fit.model.names[-1] == "learned 16"
    images = [
        fit.model.sample((70, 90), generator=seeded(k), observers=[Loops()]) for k in range(5)
    ]
    assert loops == [(True, fit.model.usual_sweeps)] * 5
    start = fit.model.sample((70, 90), sweeps=0, generator=seeded())
    assert fit.model.errors(torch.cat(images)).mean(1).max() < 0.04 < fit.model.errors(start).mean()
    fit.model.save(tmp_path / "model.pt")
    for other in load_model(tmp_path / "model.pt"), pickle.loads(pickle.dumps(fit.model)):
        assert torch.equal(other.sample((70, 90), sweeps=0, generator=seeded()), start)


def test_long_chains_keep_the_texture_and_those_from_noise_find_it(fit):
    options = {"samples": 4, "move": "overrelaxed", "generator": seeded()}
    free = fit.model.sample(64, sweeps=200, guide=None, **options)
    for start in "gaussian", "noise":
        made = fit.model.sample(64, sweeps=200, start=start, **options)
        assert fit.model.errors(made).mean() < min(0.04, fit.model.errors(free).mean() / 2)


def test_a_start_is_noise_or_a_picture_of_the_right_size(fit, grass):
    noise = fit.model.sample(64, sweeps=0, start="noise", generator=seeded())
    assert np.corrcoef(noise[..., 1:].flatten(), noise[..., :-1].flatten())[0, 1] < 0.05
    assert torch.equal(fit.model.sample(96, sweeps=0, start=grass), fit.exemplar)
    with pytest.raises(InputError, match="64×64"):
        fit.model.sample(64, start=grass)
    with pytest.raises(InputError, match="no spectrum"):
        GibbsModel.from_exemplar(grass, "Dx").sample(8, start="gaussian")


def test_a_hole_and_a_blend_are_filled_with_texture(fit, grass):
    hole = torch.nn.functional.pad(torch.ones(40, 40), (4,) * 4)
    errors = []
    for seed in range(4):
        options = {"sweeps": 30, "generator": seeded(seed)}
        found = posterior(fit.model, grass[..., :48, :48], noise=0.03, mask=hole, **options)
        mixed = blend(fit.model, fit.model, torch.full((48, 48), 0.5), **options)
        histograms = fit.model.histograms(torch.cat([found.samples, mixed]), periodic=False)
        errors.append((histograms - fit.model.target).abs().sum(2).mean(1) / 2)
    assert torch.stack(errors).mean(0).max() < 0.08


def test_a_clean_picture_is_explained_as_closely_as_the_greys_allow(fit, grass):
    clean = torch.from_numpy(ndimage.gaussian_filter(grass[..., :48, :48], (0, 0, 0.5, 0.5)))
    with warnings.catch_warnings(action="ignore"):
        found = posterior(fit.model, clean, sweeps=4, generator=seeded())
    assert (found.samples - clean).square().mean().sqrt() < 1.5 * found.noise < 0.05


def test_annealing_from_a_gaussian_start_gives_the_enumerated_partition_function():
    model = random_model([[[1.0, -1.0]], [[1.0], [0.5]]], 3, strength=0.5)
    truth = special.logsumexp(-energies(model, all_images(3, (2, 3)))) / 6
    model.start_from(
        GaussianStart.of(torch.rand(1, 1, 8, 8, generator=seeded()), model.greys, True)
    )
    found = log_partition(model, (2, 3), chains=500, sweeps=60, generator=seeded())
    assert [found.forward, found.reverse] == pytest.approx([truth] * 2, abs=0.01)
    assert abs(truth - math.log(3)) > 0.1


def test_the_bank_comes_as_convolutions(fit, grass):
    bank = FilterBank([*fit.model.bank, spectrum_analyser(4, 30)])
    state = torch.get_rng_state()
    responses = [layer(grass) for layer in bank.convolutions()]
    assert torch.equal(torch.get_rng_state(), state)
    responses[-1] = responses[-1].square().sum(1, keepdim=True)
    torch.testing.assert_close(torch.cat(responses, 1), bank(grass), atol=1e-4, rtol=1e-4)


def test_a_picture_smaller_than_the_filters_is_not_what_they_are_learned_on(grass):
    sizes = set()

    class Sizes(Observer):
        def end(self, loop):
            if isinstance(loop, learned_candidates.Search):
                sizes.add(loop.images.shape[2:])

    fit = fit_frame(grass, **QUICK | {"size": (1, 40)}, generator=seeded(), observers=[Sizes()])
    assert fit.images.shape[2:] == (1, 40) and sizes == {(16, 40)}


def test_threads_do_not_change_learned_filters(grass):
    states = []
    for threads in (3, 1):
        torch.set_num_threads(threads)
        states.append(fit_frame(grass, **QUICK, chains=2, generator=seeded()).model.state_dict())
    torch.testing.assert_close(*states, rtol=0, atol=0)


@pytest.mark.parametrize("options", [{"levels": 2}, {"levels": 200}, {"bins": 5}, {"bins": 40}])
def test_learned_filters_spread_the_exemplar_over_their_bins(grass, options):
    target = fit_frame(grass, **QUICK, **options, generator=seeded()).model.target[-2:]
    assert 0.05 < target.amax(1).min() <= target.max() < 0.8
    assert target[:, 0].max() < 0.2


def test_too_few_windows_fall_back_to_the_bank_with_a_note(grass):
    flat = torch.full_like(grass, 0.5)
    flat[..., :16, :16] = grass[..., :16, :16]
    for exemplar in grass[..., :40, :40], flat:
        with pytest.warns(InputNote, match="bank is used instead"):
            model = fit_frame(exemplar, **QUICK, generator=seeded()).model
        assert model.gaussian is None and "learned 1" not in model.names


def test_drawings_and_a_banks_options_keep_the_bank(grass):
    for exemplar, options in [((grass > 0.5).float(), {}), (grass, {"criterion": "covariance"})]:
        assert fit_frame(exemplar, **QUICK, **options, generator=seeded()).model.gaussian is None
    with pytest.raises(InputError, match="select=all is for a given bank"):
        fit_frame(grass, "learned", select="all")
