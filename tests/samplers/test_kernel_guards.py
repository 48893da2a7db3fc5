"""The C entry point refuses buffers that would lead it outside their memory."""

import numpy as np
import pytest
import torch
from truth import random_model

from texgibbs import GibbsSampler, Observation, native
from texgibbs.methods import ising


@pytest.fixture
def call(monkeypatch):
    """The arguments of a real call."""
    seen, walk = {}, native.kernel().walk
    monkeypatch.setattr(native.kernel(), "walk", lambda **arguments: seen.update(arguments))
    model = random_model([torch.ones(3, 3)], 4)
    GibbsSampler(model, torch.zeros(1, 1, 8, 8, dtype=torch.uint8), backend="native").sweep()
    walk(**seen)
    return lambda key, spoil, **more: walk(**seen | more | {key: spoil(seen[key])})


@pytest.mark.parametrize(
    ("key", "spoil"),
    [
        ("images", lambda a: a.astype(np.int32)),
        ("images", lambda a: a[:, :, ::2]),
        ("free", lambda a: a[:, :4].copy()),
        ("uniforms", lambda a: a[0]),
        ("responses", lambda a: a[..., :8].copy()),
        ("filters", lambda a: a + 100),
        ("runs", lambda a: a - 1),
        ("taps", lambda a: a[:1]),
        ("tables", lambda a: a[:, :2].copy()),
        ("shifts", lambda a: a + 64),
        ("rows", lambda a: a + 1),
        ("levels", lambda n: 257),
        ("margin", lambda n: -1),
        ("threads", lambda n: 0),
    ],
)
def test_a_spoiled_argument_is_refused(call, key, spoil):
    with pytest.raises((TypeError, ValueError)):
        call(key, spoil)


def test_counts_need_room_for_every_block(call):
    counts, blocks = np.zeros((1, 2, 1, 6), np.int64), np.ones((8, 8), np.int32)
    call("threads", int, blocks=blocks, counts=counts)
    assert counts.sum((0, 2, 3)).tolist() == [0, 64]
    for more in ({"blocks": blocks + 1}, {"blocks": -blocks}, {"blocks": blocks[:4]}, {}):
        with pytest.raises(ValueError, match="requires"):
            call("threads", int, counts=counts, **more)


@pytest.mark.parametrize(("entry", "value"), [(0, 4), (0, -1), (1, 9)])
def test_an_observations_cells_must_lie_in_its_residuals(entry, value):
    scan = Observation(torch.zeros(1, 4, 4), 2, noise=0.1)
    sampler = GibbsSampler(ising(0.2), torch.zeros(1, 1, 8, 8), observed=scan, backend="native")
    sampler._chains.observed.bands[0][-1, entry] = value
    with pytest.raises(ValueError, match="the kernel requires"):
        sampler.sweep()
