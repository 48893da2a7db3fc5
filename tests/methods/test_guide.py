import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage, stats
from truth import random_model, seeded

from texgibbs import GibbsSampler, InputError, InputNote, Observer, example_image, fit_frame
from texgibbs.methods import LearnedSchedule, ising
from texgibbs.methods.learned_filters import tried_samples
from texgibbs.models import GreyScale
from texgibbs.models.guide import Guide
from texgibbs.samplers import sweeps
from texgibbs.samplers.guides import guided_starts
from texgibbs.samplers.sweeps import Sweeps

QUICK = {"select": 5, "steps": 6, "size": 24}


class Loops(Observer):
    def __init__(self):
        self.ended = []

    def end(self, loop):
        self.ended.append(loop)


@pytest.fixture(scope="module")
def grass():
    return example_image("grass")[..., :96, :96]


@pytest.fixture
def small(grass):
    model = random_model([[[1.0, -1.0]], [[1.0], [0.5]]], 4, strength=0.3)
    model.start_from(Guide.fit(grass, model.greys, False, 0.7))
    return model


def test_a_guide_is_a_gaussian_picture_with_white_noise_in_the_exemplars_deviations(small, grass):
    sigma = 0.7 * np.std(small.greys.quantise(grass).numpy())
    pictures, field = guided_starts(small, (40, 50), 2, small.guide, seeded())
    guides = 0.5 - (field[:, 1] - field[:, 0]) * sigma**2
    wanted = (torch.arange(4)[:, None, None] - guides[:, None]).square() / (2 * sigma**2)
    torch.testing.assert_close(field, wanted, atol=2e-3, rtol=1e-3)
    assert stats.kstest((guides - pictures[:, 0]).flatten() / sigma, "norm").pvalue > 0.01
    assert abs(np.corrcoef(guides.flatten(1))[0, 1]) < 0.15


def test_a_sample_is_drawn_given_its_guide_from_any_start(small):
    """Without potentials each pixel follows a Gaussian about the guide, cut to the levels."""
    small.potentials.data.zero_()
    chances = (-guided_starts(small, (90, 90), 1, 0.7, seeded())[1]).softmax(1)
    for start in "gaussian", "noise":
        made = small.greys.quantise(small.sample(90, sweeps=1, start=start, generator=seeded()))
        seen = chances.gather(1, made.long()).mean()
        assert seen == pytest.approx(float(chances.square().sum(1).mean()), abs=0.01) and seen > 0.5
    free = small.greys.quantise(small.sample(90, sweeps=1, guide=None, generator=seeded(1)))
    assert chances.gather(1, free.long()).mean() == pytest.approx(0.25, abs=0.02)
    assert GibbsSampler(small, free).field is None


@pytest.mark.parametrize("size", [(64, 64), (150, 101)])
def test_a_lattice_that_does_not_fit_keeps_its_harmonics_in_step_and_does_not_beat(size):
    """Ridges whose three harmonics all peak together, as random phases would not."""
    ys, xs = torch.meshgrid(torch.arange(140.0), torch.arange(200.0), indexing="ij")
    angles = 2 * math.pi * (ys / 31 + xs / 9.3)
    ridges = sum((k * angles).cos() / k**0.5 for k in (1, 2, 3)) / 8 + 0.4
    picture = (ridges + 0.01 * torch.randn(140, 200, generator=seeded()))[None, None]
    made = Guide.fit(picture, GreyScale(16), False, 1.0).noise(size, 4, seeded())[:, 0].numpy()
    for each in made:
        assert each.std() == pytest.approx(float(ridges.std()), rel=0.05)
        for part in np.array_split(each, 3, 0) + np.array_split(each, 2, 1):
            assert 0.7 < stats.skew(part, None) / stats.skew(ridges, None) < 1.2
            assert part.std() == pytest.approx(each.std(), rel=0.2)
    assert not np.allclose(made[0], made[1], atol=0.05)


def test_mixing_is_judged_among_chains_that_share_a_guide(small, monkeypatch):
    monkeypatch.setattr(sweeps, "MAX_STEPS", 3200)
    loops = Loops()
    images = small.sample(6, samples=2, sweeps="auto", generator=seeded(), observers=[loops])
    small.sample(6, samples=2, sweeps=20, generator=seeded(), observers=[loops])
    auto, fixed = loops.ended
    assert len(images) == 2 and auto.converged and auto.mixing().is_good
    assert torch.equal(auto.sampler.field[:2], auto.sampler.field[2:])
    assert math.isnan(fixed.mixing().r_hat) and not fixed.mixing().is_good


def test_groups_may_differ_but_one_that_does_not_mix_is_found():
    def mixed(coupling, groups):
        field = torch.tensor([0.0, 1.0, 0.0, 1.0])[:, None] * torch.arange(2)
        start = torch.tensor([0.0, 0.0, 1.0, 0.0]).view(4, 1, 1, 1).expand(4, 1, 4, 4)
        field = field[..., None, None].expand(4, 2, 4, 4)
        chains = GibbsSampler(ising(coupling), start, field=field, generator=seeded())
        return Sweeps(chains, 1500, groups=groups).run().mixing().r_hat < 1.02

    assert mixed(0.05, 2) and not mixed(0.05, 1) and not mixed(3.0, 2)


def test_a_guided_fit_ends_with_plain_samples_and_an_unguided_one_steers(grass):
    guided, steered = Loops(), Loops()
    fit = fit_frame(grass, **QUICK, samples=2, generator=seeded(), observers=[guided])
    assert guided.ended[-1].plain and len(fit.misfits[0].values) == 2
    assert fit.model.guide == pickle.loads(pickle.dumps(fit.model)).guide > 0
    assert not fit.converged and "spectral" in fit.misfits[0].advice
    assert all(each.sampler.field is not None for each in guided.ended if isinstance(each, Sweeps))
    fit = fit_frame(grass, **QUICK, guide=None, generator=seeded(), observers=[steered])
    assert fit.model.guide is None and steered.ended[-1].name == "closing"
    assert all(each.sampler.field is None for each in steered.ended if isinstance(each, Sweeps))


@pytest.mark.parametrize(
    ("errors", "kept", "tightened"),
    [
        ([0.01], 0, []),
        ([0.3, 0.04], 1, [True]),
        ([0.3, 0.4], 0, [True]),
        ([0.4, 0.3, 0.2, 0.1], 2, [True, True]),
        ([0.07, 0.065, 0.01], 2, [False, True]),  # a near miss first keeps its guide
    ],
)
def test_a_model_learns_on_only_while_its_samples_get_better(small, errors, kept, tightened):
    small.potentials.data.zero_()
    calls = []

    def learn_more(tighten):
        small.potentials.data.add_(1)
        calls.append(tighten)

    small.target += 1
    small.distance = lambda *_: errors[len(calls)]
    drawn = [torch.rand(1, 1, 4, 4, generator=seeded(k)) for k in range(4)]
    found = tried_samples(small, lambda: drawn[len(calls)], learn_more, LearnedSchedule(), 0.1, 1)
    assert found is drawn[kept] and calls == tightened and (small.potentials == kept).all()


def test_closing_steps_that_bring_nothing_better_end_with_advice(grass):
    options = {"select": "all", "size": 16, "steps": 2000, "tolerance": 1e-6, "thorough": False}
    fit = fit_frame(grass, ["Dx", "Dy"], **options, generator=seeded())
    assert fit.figures["steps"] < 1000 and not fit.converged
    assert "gets no better" in fit.misfits[0].advice


@pytest.mark.parametrize(
    ("zoom", "side", "advice"), [(3, 300, "shrink=2 "), (6, 512, "shrink=4 "), (6, 120, "larger")]
)
def test_large_elements_get_a_note_with_a_measured_shrink(zoom, side, advice):
    large = ndimage.zoom(example_image("grass")[0, 0, :100, :100], zoom).clip(0, 1)
    with pytest.warns(InputNote, match=f"{advice}.*spectral"):
        fit_frame(large[:side, :side], select=3, steps=2, size=16, generator=seeded())


def test_a_small_sample_is_not_retried_for_the_noise_of_its_histograms(grass):
    assert fit_frame(grass, select=7, size=24, generator=seeded()).model.guide == pytest.approx(0.8)


def test_a_schedule_is_followed(grass):
    loops = Loops()
    schedule = LearnedSchedule(["Dx"], side=20, round_steps=2, settling_share=0, retries=0)
    options = {"select": 9, "size": 24, "generator": seeded(), "observers": [loops]}
    fit = fit_frame(grass, schedule=schedule, **options)
    assert fit.model.names[:2] == ["Dx", "learned 1"] and fit.figures["steps"] == 2 * 2
    assert loops.ended[0].sampler.shape[2:] == (20, 20) and fit.images.shape[2:] == (24, 24)
    with pytest.raises(InputError, match="settling_share"):
        replace(schedule, settling_share=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guide": 0}, "above zero"),
        ({"guide": "on"}, "auto or null"),
        ({"guide": 1, "filters": "bank"}, "learned filters"),
        ({"schedule": LearnedSchedule(), "filters": "bank"}, "learned filters"),
    ],
)
def test_a_guide_or_schedule_that_cannot_apply_is_refused(grass, options, message):
    with pytest.raises(InputError, match=message):
        fit_frame(grass, **options)
