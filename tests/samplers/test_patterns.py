"""The sweep over patterns of phases, against enumeration."""

import copy
import itertools

import numpy as np
import pytest
import torch
from truth import distribution, draw, observed_energies, p_value, seeded

from texgibbs import InputError, Learner
from texgibbs.evidence.observation import Observation
from texgibbs.models.patterns import PatternModel
from texgibbs.samplers.backends.patterns import colour_classes
from texgibbs.samplers.colouring import places_in_blocks
from texgibbs.samplers.patterns import PatternSampler

BACKENDS = pytest.mark.parametrize("backend", ["native", "torch"])


def random_field(phases, size, strength, cubes=False):
    model = PatternModel(phases, len(size), cubes)
    model.potentials.data = strength * torch.randn(model.potentials.shape, generator=seeded())
    return model, torch.randn(1, phases, *size, generator=seeded(1)) / 2


def energies(model, field, states):
    """Of `(n, *size)` states, one site at a time."""
    size, total = states.shape[1:], np.zeros(len(states))
    planes = [(0, 1)] if len(size) == 2 else [(1, 2), (0, 2), (0, 1)]
    for site in np.ndindex(size):
        total += field.numpy()[0, :, *site][states[:, *site]]
        for phase, table in enumerate(model.potentials.detach().numpy()[: 8 * model.cubes]):
            corners = [states[:, *(np.add(site, step) % size)] for step in np.ndindex(2, 2, 2)]
            total += table[2 ** np.arange(8) @ np.equal(corners, phase)]
        for table, plane in zip(
            model.potentials.detach().numpy(), planes * (not model.cubes), strict=False
        ):
            number = 0
            for digit, steps in enumerate([(0, 0), (0, 1), (1, 0), (1, 1)]):
                at = np.array(site)
                at[list(plane)] += steps
                number = number + states[:, *(at % size)] * model.levels**digit
            total += table[number]
    return total


@BACKENDS
@pytest.mark.parametrize(
    ("phases", "size", "cubes"),
    [(2, (3, 3), 0), (3, (2, 3), 0), (2, (2, 2, 2), 0), (2, (2, 3, 2), 0), (2, (2, 2, 3), 1)],
)
def test_chains_from_noise_reach_the_enumerated_distribution(backend, phases, size, cubes):
    model, field = random_field(phases, size, 0.25, bool(cubes))
    states = np.array(list(itertools.product(range(phases), repeat=np.prod(size)))).reshape(
        -1, *size
    )
    exact = distribution(energies(model, field, states), 1.3)
    start = draw(np.full(len(states), 1 / len(states)), states, 4000)
    many = field.expand(4000, *field.shape[1:])
    chains = PatternSampler(model, start, field=many, backend=backend, generator=seeded(2))
    assert p_value(chains.images, exact, phases) < 1e-9
    chains.sweep(15, 1.3)
    assert p_value(chains.images, exact, phases) > 1e-3


@BACKENDS
@pytest.mark.parametrize(
    ("phases", "size", "cubes"),
    [
        (8, (4, 5), False),
        (2, (3, 4, 5), False),
        (3, (3, 4, 5), False),
        (5, (4, 2, 3), False),
        (2, (3, 4, 5), True),
        (4, (4, 2, 3), True),
    ],
)
def test_conditional_energies_equal_brute_force(backend, phases, size, cubes):
    model, field = random_field(phases, size, 1.0, cubes)
    labels = torch.randint(phases, (1, 1, *size), generator=seeded(3))
    got = PatternSampler(model, labels, field=field, backend=backend).conditional_energies()[0]
    for site in list(np.ndindex(size))[::7]:
        states = labels[0].numpy().repeat(phases, 0)
        states[:, *site] = range(phases)
        wanted = energies(model, field, states)
        np.testing.assert_allclose(got[:, *site], wanted - wanted.min(), atol=1e-4)
    whole = energies(model, 0 * field, labels[0].numpy())
    np.testing.assert_allclose(model(labels).detach(), whole, rtol=1e-4)


@pytest.mark.parametrize(
    ("phases", "size", "cubes"),
    [
        (2, (9, 14), False),
        (3, (9, 14), False),
        (2, (6, 7, 12), False),
        (3, (6, 7, 12), False),
        (2, (6, 7, 12), True),
        (3, (6, 7, 12), True),
    ],
)
def test_the_kernels_short_cuts_change_no_draw_and_its_counts_stay_true(phases, size, cubes):
    """Large regions, whose sites the kernel hardly looks at, against one site at a time."""
    model, field = random_field(phases, size, 0.2, cubes)
    start = (torch.arange(size[-1]) * phases // size[-1]).expand(1, 1, *size)
    field -= 7 * torch.eye(phases)[start[0]].movedim(-1, 1) * torch.rand(size, generator=seeded())
    chains = PatternSampler(model, start, field=field, backend="native", threads=1)
    chains.counts()
    uniforms, wanted = torch.rand(1, *size, generator=seeded(4)), start.clone()
    chains._uniforms = lambda: uniforms
    chains.sweep()
    one = PatternSampler(model, start, field=field, backend="torch")
    for first in places_in_blocks(size[0], 2).argsort(kind="stable"):
        for site in ((first, *rest) for rest in np.ndindex(size[1:])):
            own = one.energies_at(tuple(slice(at, at + 1) for at in site)).flatten()
            drawn = ((-own).softmax(0).cumsum(0)[:-1] <= uniforms[0, *site]).sum()
            if drawn != wanted[0, 0, *site]:
                wanted[0, 0, *site] = drawn
                one.reset(wanted)
    assert torch.equal(chains.images, wanted.byte()) and (wanted != start).any()
    assert torch.equal(chains.counts(), one.counts())


@pytest.mark.parametrize("size", [(2, 5), (3, 4, 7)])
def test_a_colour_class_holds_no_neighbours(size):
    classes = torch.full(size, -1)
    for number, sites in enumerate(colour_classes(size)):
        assert (classes[sites] == -1).all()
        classes[sites] = number
    assert classes.min() == 0
    for shift in set(itertools.product((-1, 0, 1), repeat=len(size))) - {(0,) * len(size)}:
        assert (classes != classes.roll(shift, tuple(range(len(size))))).all()


def test_threads_and_copies_change_nothing_and_fixed_sites_stay():
    model, _ = random_field(3, (9, 8, 7), 0.3)
    start = torch.randint(3, (2, 1, 9, 8, 7), generator=seeded())
    fixed = torch.rand(9, 8, 7, generator=seeded(1)) < 0.3
    one, three = (
        copy.deepcopy(PatternSampler(model, start, fixed=fixed, threads=n, generator=seeded(2)))
        for n in (1, 3)
    )
    assert min(one.sweep(3), three.sweep(3)) > 0.2
    assert torch.equal(one.images, three.images)
    assert torch.equal(one.images[..., fixed].long(), start[..., fixed])


@BACKENDS
def test_the_learner_finds_a_planted_field_and_infinity_forbids(backend):
    planted, _ = random_field(2, (48, 48), 0.4)
    planted.potentials.data[0, 6] = torch.inf
    start = torch.zeros(1, 1, 48, 48, dtype=torch.uint8)
    source = PatternSampler(planted, start, backend=backend, generator=seeded())
    source.sweep(30)
    model = PatternModel(2, 2)
    model.target = source.histograms()[0]
    assert model.target[0, 6] == 0
    chains = PatternSampler(model, start, backend=backend, generator=seeded(1))
    learner = Learner(chains, 60, rule="ratio").run()
    assert learner.history()[-5:].mean() < 0.05 < 0.15 < learner.history()[0]


@pytest.mark.parametrize(
    ("labels", "field"),
    [
        (torch.full((1, 1, 4, 4), 2), None),
        (torch.zeros(1, 1, 1, 4).long(), None),
        (torch.zeros(1, 1, 4, 4).long(), torch.zeros(1, 3, 4, 4)),
    ],
)
def test_wrong_labels_and_fields_are_refused(labels, field):
    with pytest.raises(InputError):
        PatternSampler(PatternModel(2, 2), labels, field=field)


@BACKENDS
@pytest.mark.parametrize(("strength", "temperature"), [(5000.0, 1.0), (0.0, 1e5)])
def test_no_field_or_temperature_breaks_a_constraint(backend, strength, temperature):
    model = PatternModel(2, 2)
    model.potentials.data[0, 15] = torch.inf  # no 2×2 block is all of phase 1
    field = torch.tensor([strength, 0]).view(1, 2, 1, 1).expand(1, 2, 12, 12)
    start = torch.zeros(1, 1, 12, 12, dtype=torch.uint8)
    chains = PatternSampler(model, start, field=field, backend=backend, generator=seeded())
    chains.sweep(5, temperature)
    assert chains.counts()[0, 0, 15] == 0 < 0.3 < chains.images.float().mean()
    assert chains.conditional_energies()[0, 1].isinf().any()


@BACKENDS
@pytest.mark.parametrize(
    ("phases", "size", "cells", "zoom", "blur"),
    [
        (2, (3, 4), (1, 1, 2), 2, 0),
        (3, (2, 3), (2, 2, 3), 1, 0.7),
        (2, (2, 3, 2), (1, 1, 3, 1), (2, 1, 2), 0.5),
    ],
)
def test_chains_reach_the_enumerated_posterior(backend, phases, size, cells, zoom, blur):
    model, field = random_field(phases, size, 0.2)
    values, greys = (
        torch.rand(cells, generator=seeded(4)),
        torch.rand(phases, cells[0], generator=seeded(5)),
    )
    values.flatten()[-1] = values.flatten()[-1] if blur == 0 else torch.nan
    values[:, values.isnan().any(0)] = torch.nan
    scan = Observation(values, zoom, blur, 0.25 * float(greys.max() - greys.min()), greys)
    states = np.array(list(np.ndindex((phases,) * np.prod(size)))).reshape(-1, *size)
    prior = energies(model, field, states)
    exact = distribution(prior + observed_energies(states, scan, greys), 1.3)
    many, start = field.expand(4000, *field.shape[1:]), draw(distribution(prior), states, 4000)
    chains = PatternSampler(
        model, start, field=many, observed=scan, backend=backend, generator=seeded(2)
    )
    assert p_value(chains.images, exact, phases) < 1e-9
    chains.sweep(25, 1.3)
    assert p_value(chains.images, exact, phases) > 1e-3


def test_threads_do_not_change_a_posterior_chain():
    model, _ = random_field(3, (2, 2, 2), 0.2)
    scan = Observation(2 * torch.rand(1, 12, 3, 4, generator=seeded()), 3, 0.6, 0.1)
    start = torch.zeros(1, 1, 39, 10, 12, dtype=torch.uint8)
    one, many = (
        PatternSampler(model, start, observed=scan, threads=n, generator=seeded()) for n in (1, 5)
    )
    assert one.sweep(4) == many.sweep(4) > 0.1
    assert torch.equal(one.images, many.images)
