import pytest
import torch
from texgibbs.learning.matching import Matcher
from truth import seeded

from texgibbs import fit_spectral
from texgibbs.evidence.base import Combined, Evidence, Stage
from texgibbs.evidence.points import KnownPoints
from texgibbs.evidence.sites import KnownSites, Layout
from texgibbs.histograms.quantiles import quantile_table
from texgibbs.matching.request import Request
from texgibbs.phases.reconstruction.encoding import codes

KNOWN = (torch.arange(16) < 4).expand(16, 16)
ONES = torch.ones(1, 1, 16, 16)


@pytest.fixture(scope="module")
def model(gravel):
    return fit_spectral(gravel, size=8, learned=False, steps=1, generator=seeded()).model


@pytest.mark.parametrize(
    "evidence",
    [
        KnownSites(ONES, KNOWN),
        Layout(ONES),
        KnownPoints(torch.tensor([[3, 9, 1]]), (16, 16), codes(2), torch.tensor([0.5, 0.5])),
        Combined(KnownSites(ONES, KNOWN), Layout(ONES)),
    ],
)
def test_a_pull_lowers_the_misfit(evidence):
    fields, quantiles = -0.5 * ONES, quantile_table(torch.linspace(-1, 1, 99)[None])
    pulled = evidence.pull(fields, Stage(0.5, ONES, evidence.region, quantiles))
    assert evidence.misfit((pulled > 0).float()) < evidence.misfit((fields > 0).float())


def test_a_new_kind_of_evidence_needs_only_its_pull(model):
    class BrightLeft(Evidence):
        def pull(self, fields, stage):
            return fields + 0.2 * torch.linspace(1, -1, fields.shape[3]).sign()

    request = Request((32, 32), [1], {}, BrightLeft(), seeded())
    left, right = model.solve(request, "auto", 1, None).chunk(2, 3)
    assert abs(left.mean() - right.mean()) > 0.05


def test_the_released_matcher_keeps_fixed_pixels(model, gravel):
    start = gravel[..., :16, :16]
    images = Matcher(model, (16, 16), "auto", 2, None, seeded(), (), {}, 2).solve_all(start, KNOWN)
    assert torch.equal(images[..., KNOWN], start[..., KNOWN].expand(2, 1, -1))
    assert not torch.equal(*images)
