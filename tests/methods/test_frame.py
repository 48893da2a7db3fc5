import pytest
import torch
from scipy import ndimage
from truth import seeded

from texgibbs import InputError, Observer, fit_frame, sample

SMALL = ["intensity", "Dx", "Dy", "LoG(1)"]


@pytest.fixture(scope="module")
def fit(gravel):
    return fit_frame(gravel, SMALL, select="all", size=96, generator=seeded())


def test_the_fit_meets_its_tolerance(fit):
    errors = fit.model.errors(fit.images)
    assert fit.converged
    assert errors.mean() <= 0.025
    assert errors.max() <= 0.05


@pytest.mark.parametrize("steer", [None, 0])
def test_the_potentials_alone_hold_a_new_chain_at_the_target(gravel, steer):
    fit = fit_frame(gravel, ["intensity", "Dx"], levels=6, size=96, generator=seeded())
    images = sample(fit.model, (90, 131), sweeps=150, steer=steer, generator=seeded(1))
    assert images.shape == (1, 1, 90, 131)
    assert fit.model.errors(images).max() < 0.04


def test_pursuit_picks_the_orientation_of_the_stripes():
    noise = torch.randn(96, 96, generator=seeded()).numpy()
    stripes = torch.from_numpy(ndimage.gaussian_filter(noise, (5, 0.8), mode="wrap"))
    stripes = ((stripes - stripes.min()) / (stripes.max() - stripes.min()))[None, None]
    bank = ["intensity", "Dx", "Dxx", "Dy"]
    names = fit_frame(stripes, bank, select=3, steps=80, generator=seeded()).model.bank.names
    assert names == ["intensity", "Dx", "Dy"]


def test_pursuit_stops_when_no_filter_tells_the_sample_from_the_exemplar():
    noise = torch.rand(1, 1, 64, 64, generator=seeded())
    result = fit_frame(noise, "fur", size=128, levels=4, steps=160, generator=seeded())
    assert len(result.model.bank) < 5


def test_one_seed_gives_one_fit_on_any_thread_count(gravel):
    results, before = [], torch.get_num_threads()
    for threads in (1, 3):
        torch.set_num_threads(threads)
        results.append(fit_frame(gravel, "fur", select=4, steps=30, generator=seeded()))
    torch.set_num_threads(before)
    assert torch.equal(results[0].images, results[1].images)
    assert torch.equal(results[0].model.potentials, results[1].model.potentials)


def test_steps_caps_all_stages_together(gravel):
    result = fit_frame(gravel, "fur", steps=3, generator=seeded())
    assert result.figures["steps"] == 3
    assert not result.converged


@pytest.mark.parametrize(
    "option", [{"levels": 1}, {"select": "some"}, {"steps": 0}, {"size": (0, 4)}, {"rule": "x"}]
)
def test_bad_options_are_named(gravel, option):
    with pytest.raises(InputError, match=next(iter(option))):
        fit_frame(gravel, SMALL, **option)


def test_the_default_bank_holds_local_means_if_told_to(gravel):
    quick = {"select": 2, "steps": 12, "generator": seeded()}
    model = fit_frame(gravel, local_mean=True, **quick).model
    assert model.names[-1] == "mean(10)"
    kernel = model.bank.kernels[-1]
    assert kernel.min() >= 0
    assert float(kernel.sum()) == pytest.approx(1)
    assert "mean(10)" not in fit_frame(gravel, "bank", **quick).model.names


def test_a_quick_fit_whose_chain_lags_starts_again(gravel, monkeypatch):
    monkeypatch.setattr("texgibbs.methods.given_filters.MAX_QUICK_DISTANCE", 0)
    names = []

    class Names(Observer):
        def begin(self, loop):
            names.append((loop.name, loop.sampler.move))

    fit_frame(
        gravel,
        SMALL,
        select="all",
        steps=20,
        thorough=False,
        observers=[Names()],
        generator=seeded(),
    )
    assert names[:2] == [("learning", "overrelaxed"), ("learning", "gibbs")]
