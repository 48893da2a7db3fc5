"""Newton–Raphson fitting and feature pursuit for the sketch model (Wu, Zhu and Guo 2002, §3.3)."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from texgibbs.devices import CPU
from texgibbs.errors import InputError, require_count
from texgibbs.loops import Loop, Observers
from texgibbs.modes import entry_point
from texgibbs.randomness import or_fresh
from texgibbs.sketch.dictionary import Sketch
from texgibbs.sketch.likelihood import PixelSample
from texgibbs.sketch.model import SketchModel
from texgibbs.sketch.sampling import sample_sketch
from texgibbs.workers import workers

EMPTY = 0.5  # a feature that never occurs is left alone once it is expected less often than this
HELD_OUT = 4  # one stripe of columns in so many
STRIPE, TRIAL_SIDE = 16, 256
LONGEST_STEP = 2.0
SHRINKAGE = 1.0  # the precision of a normal prior on the weights; a few hundred linelets overfit


@dataclass(frozen=True, eq=False)
class SketchFit:
    """What `fit_sketch_model` returns.

    Args:
        model: The fitted model.
        features: Their names, in the order of their choice.
        held_out: For `model`, `poisson` and `marked_poisson`, the log-likelihood per linelet of the
            pixels that pursuit did not see.
    """

    model: SketchModel
    features: list[str]
    held_out: dict[str, float]


def newton(
    sample: PixelSample,
    weights: Tensor,
    iterations: int,
    shrinkage: float = SHRINKAGE,
    enough: float = 0.01,
) -> Tensor:
    """Climb toward the greatest likelihood, until a step gains less than `enough`.

    All weights but the first are shrunk toward 0.
    """
    precision = torch.full_like(weights, shrinkage)
    precision[0] = 0

    def objective(at: Tensor) -> Tensor:
        return sample.log_likelihood(at) - precision @ at.square() / 2

    observed, value = sample.observed(), objective(weights)
    for _ in range(iterations):
        gradient, hessian = sample.derivatives(weights)
        moving = (observed > 0) | (-gradient >= EMPTY)
        gradient = gradient - precision * weights
        curvature = (precision.diag() - hessian) * moving.outer(moving)
        # The ridge is for features that add up to others.
        step = torch.linalg.solve(
            curvature + (1e-3 + 1e-5 * curvature.diag()).diag(), gradient * moving
        )
        step *= min(1.0, LONGEST_STEP / float(step.abs().max() + 1e-30))
        for _ in range(12):
            if (tried := objective(weights + step)) >= value:
                break
            step /= 2
        else:
            break
        weights, gain, value = weights + step, tried - value, tried
        if gain < enough:
            break
    return weights


class _FeaturePursuit(Loop):
    remembered = ("chosen", "weights")

    def __init__(self, sample: PixelSample, held_out: PixelSample, most: int) -> None:
        super().__init__("feature pursuit", most - 1)
        self.sample, self.held_out, self.chosen = sample, held_out, [0]
        self.latest: PixelSample | None = None
        filled = int((sample.seen >= 0).sum())
        odds = filled / max(1.0, float(sample.counts.sum()) - filled) / sample.design.shape[1]
        self.weights = torch.tensor([math.log(odds)], dtype=torch.float64)

    def advance(self) -> None:
        scores = self.sample.scores(
            (self.latest or self.sample.only(self.chosen)).chances(self.weights)
        )
        scores[self.chosen] = 0
        self.converged = bool(scores.max() < 2)  # Akaike's criterion
        if not self.converged:
            self.chosen = [*self.chosen, int(scores.argmax())]
            sample = self.latest = self.sample.only(self.chosen)
            # The next round climbs on, and a step that gains so little leaves next to nothing.
            self.weights = newton(sample, torch.cat([self.weights, torch.zeros(1)]), 5, enough=2)
            self.scalars = {
                "log-likelihood": _per_linelet(sample, self.weights),
                "held-out log-likelihood": _per_linelet(
                    self.held_out.only(self.chosen), self.weights
                ),
            }


@entry_point
def fit_sketch_model(
    sketch: Sketch,
    *,
    select: int = 50,
    share: float | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> SketchFit:
    """Model a sketch's layout, by features that are chosen by their score g_k.

    Pursuit sees three quarters of the columns, and the final weights all.

    Args:
        sketch: From `matching_pursuit`.
        select: The most features.
        share: The share of the empty pixels that sums run over; by default about 3,000 of them.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.

    Returns:
        The `SketchFit`.

    Raises:
        InputError: The sketch has too few bases, or a number is out of range.
    """
    model = SketchModel(sketch.dictionary, sketch.bases, sketch.coefficients, sketch.mean)
    most = min(require_count("select", select), len(model.features))
    share = min(1.0, max(3000, len(sketch)) / math.prod(sketch.size)) if share is None else share
    if not isinstance(share, int | float) or not 0 < share <= 1:
        raise InputError(f"share is {share!r}; give a number above 0 and at most 1.")
    generator = or_fresh(generator)
    with workers(torch.get_num_threads(), CPU) as apply:
        whole = replace(PixelSample.draw(sketch, model.features, share, generator), apply=apply)
        stripe = max(1, min(STRIPE, sketch.size[1] // HELD_OUT))
        hidden = whole.pixels[:, 1] // stripe % HELD_OUT == HELD_OUT - 1
        training, held_out = whole.where(~hidden), whole.where(hidden)
        if not ((training.seen >= 0).any() and (held_out.seen >= 0).any()):
            raise InputError(
                f"{len(sketch)} bases are too few for a model; lower threshold, or raise atoms."
            )
        pursuit = _FeaturePursuit(training, held_out, most)
        poisson = _per_linelet(held_out.only([0]), pursuit.weights)
        chosen = pursuit.run(observers).chosen
        figures = {
            "model": _per_linelet(held_out.only(chosen), pursuit.weights),
            "poisson": poisson,
            "marked_poisson": poisson + _gain_of_marks(training, held_out),
        }
        weights = newton(whole := whole.only(chosen), pursuit.weights, 10)
        model.weights.data[chosen] = weights.float()
        model.ceiling = whole.log_odds(weights).logsumexp(1).max()
        _match_density(model, sketch, generator)
    return SketchFit(model, [model.features.names[k] for k in chosen], figures)


def _match_density(model: SketchModel, sketch: Sketch, generator: torch.Generator) -> None:
    """The weights suit observed neighbours. A model's own samples offer it fewer lines to continue,
    and come out sparse, so the weight of presence is set by trial."""
    size = min(sketch.size[0], TRIAL_SIDE), min(sketch.size[1], TRIAL_SIDE)
    wanted = len(sketch) * math.prod(size) / math.prod(sketch.size)
    for step in (0.7, 0.4):
        drawn = len(sample_sketch(model, size, generator=generator))
        model.weights.data[0] += step * math.log((wanted + 1) / (drawn + 1))


def _per_linelet(sample: PixelSample, weights: Tensor) -> float:
    return float(sample.log_likelihood(weights) / (sample.seen >= 0).sum())


def _gain_of_marks(training: PixelSample, held_out: PixelSample) -> float:
    """What the shapes' own frequencies gain over equal ones, for each held-out linelet."""
    counts = training.seen[training.seen >= 0].bincount(minlength=training.design.shape[1]) + 0.5
    return float((counts / counts.mean()).log()[held_out.seen[held_out.seen >= 0]].mean())
