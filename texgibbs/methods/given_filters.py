"""FRAME with a given bank of filters, as Zhu, Wu and Mumford (1998) have it."""

from collections.abc import Callable, Sequence
from copy import deepcopy

from torch import Tensor

from texgibbs.errors import require_count
from texgibbs.filters.presets import Filters, fitting
from texgibbs.histograms.diffusion import diffuse
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.stages import Stages
from texgibbs.methods.filter_candidates import BankCandidates
from texgibbs.samplers.gibbs import GibbsSampler

LEVELS, SELECT = 12, 14
LOCAL_MEAN = "mean(10)"  # the bank's own filters ignore brightness, so samples would have blotches
STAGE_STEPS = {False: 4, True: 10}  # for each filter, by `thorough`
SETTLING = {False: 0.11, True: 0.52}  # shares of the steps that pursuit leaves
MAX_QUICK_DISTANCE = 0.12  # beyond it, a quick fit starts again, thoroughly
QUICK_RATE, QUICK_AVERAGE = 0.14, 0.65  # the second is a share of the settling steps


def bank_for(
    exemplar: Tensor, filters: Filters | None, local_mean: bool
) -> tuple[Filters, list[str]]:
    """The bank that `filters` means, and those of its filters that pursuit must take."""
    if filters is not None and not (isinstance(filters, str) and filters in ("bank", "learned")):
        return filters, []
    if exemplar.shape[2] == 1:
        return fitting("signal", lambda window: 2 * window[1] <= exemplar.shape[3]), []
    required = [LOCAL_MEAN] if local_mean else []
    return ["frame", *required], required


def learn(
    model: GibbsModel,
    exemplar: Tensor,
    stages: Stages,
    new_chains: Callable[[GibbsModel], GibbsSampler],
    *,
    select: int | str | None,
    required: Sequence[str],
    periodic: bool,
    criterion: str,
    diffusion: Sequence[float],
    thorough: bool,
    tolerance: float | None,
) -> GibbsSampler:
    """Pursue `select` of `model`'s filters (Algorithm 3), and learn their potentials (Algorithm 1).

    With a `tolerance`, there are chains enough to tell when the potentials have settled.
    """
    while True:
        if select == "all":
            sampler = new_chains(deepcopy(model))
        else:
            most = require_count("select", SELECT if select is None else select)
            most = min(most, len(model.bank))
            candidates = BankCandidates(model, exemplar, periodic, criterion, not thorough)
            first = candidates.first()[:most] + [model.names.index(each) for each in required]
            sampler, most = new_chains(model.subset(first)), most + len(required)
            sampler = stages.pursue(candidates, first, sampler, most, STAGE_STEPS[thorough])
        if not thorough and sampler.move == "gibbs":
            sampler.move = "overrelaxed"
        _learn_diffused(stages, sampler, diffusion)
        if _settle(stages, sampler, thorough, tolerance):
            return sampler
        stages.left, thorough = stages.steps, True


def _learn_diffused(stages: Stages, sampler: GibbsSampler, widths: Sequence[float]) -> None:
    """Learn blurred targets first (§7)."""
    model, sharp = sampler.model, sampler.model.target
    each = stages.left // (len(widths) + 2)
    for width in widths:
        model.target = diffuse(sharp, model.histogram.used, width)
        stages.learn(sampler, each, "diffused")
    model.target = sharp


def _settle(stages: Stages, sampler: GibbsSampler, thorough: bool, tolerance: float | None) -> bool:
    """False if a quick fit's chain lags behind its potentials, whose mean is then no model."""
    steps = max(1, round(SETTLING[thorough or tolerance is not None] * stages.left))
    if tolerance is not None:
        stages.settle_together(sampler, steps, tolerance)
    elif thorough:
        stages.settle(sampler, steps)
    else:
        average = max(1, round(QUICK_AVERAGE * steps))
        quick = stages.settle(sampler, steps, average=average, rate=stages.rate or QUICK_RATE)
        return not (quick.step and quick.history()[-average:].median() > MAX_QUICK_DISTANCE)
    return True
