"""A run has converged only if every statistic and every piece of evidence is met."""

import numpy as np
import pytest
import torch
from truth import seeded

from texgibbs import Observation, fit_phases
from texgibbs.evidence.scans import picture_misfits
from texgibbs.misfit import Misfit
from texgibbs.models.synthesis import judge
from texgibbs.phases import overlapping_spheres
from texgibbs.phases.fit import judged
from texgibbs.phases.model import request_for
from texgibbs.phases.scans import blocks

SECTION = overlapping_spheres((1, 96, 96), radius=4, generator=seeded())[0]
RAMP = np.tile(np.linspace(0.15, 0.6, 96), (64, 1))


def failed(result):
    assert result.converged == all(each.met for each in result.misfits)
    return [each.name for each in result.misfits if not each.met]


def test_a_later_sample_that_misses_its_scan_counts_and_so_does_a_nan():
    images = torch.stack([torch.full((1, 4, 4), grey) for grey in (0.6, 0.7)])
    misfits = picture_misfits(Observation(torch.full((1, 2, 2), 0.5), 2, noise=0.1), images, None)
    result = judge(None, images, misfits)
    assert result.figures["misfits"] == pytest.approx([1, 2])
    assert failed(result) == ["observed"]
    assert not judge(None, images, [Misfit("a", [0.0, float("nan")], 1)]).converged


@pytest.mark.parametrize(("fractions", "names"), [(None, []), ([0.7, 0.3], ["probabilities"])])
def test_fractions_that_contradict_the_probabilities_do_not_converge(fractions, names):
    maps = [RAMP, 1 - RAMP]
    result = fit_phases(SECTION, probabilities=maps, fractions=fractions, generator=seeded())
    assert failed(result) == names


def test_a_fault_in_the_last_block_is_seen(monkeypatch):
    monkeypatch.setattr(blocks, "MAX_SITES", 64**2)
    model = fit_phases(SECTION, size=16, sweeps=1, generator=seeded()).model
    options = {"probabilities": [RAMP, 1 - RAMP], "known": [[60, 90, 1]]}
    request = request_for(model, options, size=None)
    images = model.reconstruct(request, seeded(), ())
    assert failed(judged(model, images, request, 1)) == []
    images[..., 60, 90] = 0
    assert failed(judged(model, images, request, 1)) == ["known points"]
    images[..., 48:] = 0
    assert "probabilities" in failed(judged(model, images, request, 1))
