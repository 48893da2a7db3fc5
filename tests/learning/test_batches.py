"""Work in batches gives each member what it would get alone."""

import pytest
import torch
from truth import seeded

from texgibbs import (
    GibbsModel,
    GibbsSampler,
    Learner,
    Observer,
    example_image,
    fit_csa,
    fit_frame,
    fit_spectral,
)
from texgibbs.learning.learner import for_each_chain
from texgibbs.matching.joint.pipeline import layers
from texgibbs.matching.joint.transport import Moves, Transport
from texgibbs.matching.marginal.palette import Palettes
from texgibbs.matching.marginal.projection import Projection, Tuning


class Names(Observer):
    def __init__(self):
        self.seen = []

    def end(self, loop):
        self.seen.append((loop.name, loop.step))


@pytest.mark.parametrize("rule", ["coupled", "ratio", "paper", "tails", "cooccurrence"])
def test_each_chain_learns_as_it_would_alone(gravel, monkeypatch, rule):
    model = GibbsModel.from_exemplar(gravel, ["intensity", "Dx", "LoG(1)"], levels=4)
    if rule == "cooccurrence":
        model, rule = (
            fit_csa(gravel, [[0, 1]], levels=4, statistic=rule, steps=1, generator=seeded()).model,
            "ratio",
        )
    starts, numbers = (
        torch.rand(2, 1, 16, 16, generator=seeded()),
        torch.rand(3, 2, 16, 16, generator=seeded(1)),
    )

    def learned(chains):
        sampler = GibbsSampler(for_each_chain(model, len(starts[chains])), starts[chains])
        monkeypatch.setattr(sampler, "_uniforms", iter(numbers[:, chains]).__next__)
        sampler.generator, sampler.shard.own = seeded(), [0, 1][chains]  # for the kernel's own
        return Learner(sampler, 3, rule=rule).run()

    together = learned(slice(2))
    assert not torch.allclose(*together.model.potentials, atol=1e-3)
    for chain in range(2):
        alone = learned(slice(chain, chain + 1))
        torch.testing.assert_close(together.model.potentials[chain], alone.model.potentials)
        assert torch.equal(together.best[chain], alone.best[0])


def test_samples_are_steered_together_unless_batch_says_otherwise(gravel):
    model = GibbsModel.from_exemplar(gravel, ["intensity", "Dx"], levels=4)
    errors = []
    for batch, loops in (None, 1), (2, 2), (1, 3):
        names = Names()
        images = model.sample(
            48, samples=3, sweeps=30, steer=1, batch=batch, generator=seeded(), observers=[names]
        )
        assert names.seen.count(("steering", 30)) == loops
        errors.append(model.errors(images).mean(1))
        assert not torch.equal(images[0], images[1])
    assert max(errors[0].max(), errors[1].max()) < 1.3 * errors[2].max() < 0.08


def test_many_chains_settle_in_fewer_steps_on_as_good_a_model(gravel):
    fits = [
        fit_frame(
            gravel,
            ["intensity", "Dx", "Dy"],
            select="all",
            levels=6,
            steps=400,
            chains=chains,
            generator=seeded(),
        )
        for chains in (1, 8)
    ]
    assert fits[1].figures["steps"] < fits[0].figures["steps"] / 2
    for fit in fits:
        assert fit.converged
        plain = fit.model.sample(96, sweeps=40, steer=0, generator=seeded(1))
        assert fit.model.errors(plain)[0, 1:].max() < 0.04  # the brightness drifts under either


@pytest.mark.parametrize("name", ["grass", "tissue"])
def test_each_image_of_a_batch_moves_as_it_would_alone(name):
    exemplar = example_image(name)[..., :32, :32]
    model = fit_spectral(
        exemplar, ["Dx", "SP(2,30)"], joint=True, steps=1, size=8, generator=seeded()
    ).model
    starts = torch.rand(2, exemplar.shape[1], 12, 14, generator=seeded())

    def projected(start):
        return Projection(model.bands, Palettes(model.palettes), start, 2, Tuning()).run().image

    def transported(images):
        scale = model.scales[-1]
        potentials = torch.zeros(len(images), len(scale.histogram.target))
        fields, transport = (
            scale.encoding.encode(images),
            Transport(scale.histogram, Moves(), 2, False),
        )
        for _ in range(2):
            before, fields = fields, torch.zeros_like(fields)
            transport.step(layers(before, 0), layers(fields, 0), potentials, seeded(), map)
        return scale.corrected(fields, scale.values)

    torch.testing.assert_close(projected(starts)[1], projected(starts[1]), atol=1e-3, rtol=0)
    with torch.no_grad():
        gap = (transported(starts)[1] - transported(starts[1:])[0]).abs()
    assert gap.mean() < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"size": 32, "learned": False, "steps": 10},
        {"filters": ["intensity", "Dx", "Dy"], "levels": 2, "steps": 5, "sweeps": 60},
    ],
)
def test_a_batch_of_matches_is_as_good_as_single_ones(gravel, options):
    fits = [
        fit_spectral(gravel, samples=2, batch=batch, generator=seeded(), **options)
        for batch in (1, 2)
    ]
    alone, together = (fit.model.errors(fit.images).mean(1) for fit in fits)
    assert together.max() < 1.3 * alone.max() + 0.005
    assert (fits[1].images[0] != fits[1].images[1]).float().mean() > 0.3
