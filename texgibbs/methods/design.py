"""Learning toward designed histograms and moments."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs.devices import exact_side
from texgibbs.errors import require_count, require_positive, require_size, warn
from texgibbs.filters.presets import Filters
from texgibbs.histograms.distances import l1_distance
from texgibbs.learning.rules import Ratio
from texgibbs.learning.stages import Stages
from texgibbs.loops import Observers
from texgibbs.methods.targets import design
from texgibbs.misfit import Misfit
from texgibbs.models.synthesis import Synthesis, judge
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler, white_noise

PIXELS = 2**14  # small lattices learn from enough chains to hold this many


class Polynomial(Ratio):
    """The ratio step for histograms, and Newton's step in the powers of a response for moments.

    `moments` has an entry for each filter, None where the target is a histogram.
    """

    def __init__(self, sampler: GibbsSampler, moments: Sequence[Sequence[float] | None]) -> None:
        super().__init__(sampler)
        self.rate, self.lead = 0.1, 0.0
        self.powers, self.wanted = {}, {}
        for k, wanted in enumerate(moments):
            if wanted is not None:
                edges = sampler.model.histogram.edges(k).double()
                centres = (edges[1:] + edges[:-1]) / 2
                self.powers[k] = torch.stack([centres**n for n in range(1, len(wanted) + 1)], 1)
                self.wanted[k] = edges.new_tensor(wanted)

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        direction = super().direction(histograms, target)
        for k, powers in self.powers.items():
            shares = histograms[k, : len(powers)].double()
            centred = powers - shares @ powers
            covariance = centred.T * shares @ centred
            covariance += 1e-9 * (covariance.diag() + 1).diag()
            step = centred @ torch.linalg.solve_ex(covariance, shares @ powers - self.wanted[k])[0]
            direction[k] = 0
            direction[k, : len(powers)] = step / (shares @ step.square()).sqrt().clamp(min=1)
        return direction

    def moments(self, histograms: Tensor) -> dict[int, Tensor]:
        """The moments of `(filters, bins)` histograms, for the filters that have such targets."""
        return {
            k: histograms[k, : len(powers)].double() @ powers for k, powers in self.powers.items()
        }

    def coefficients(self, potentials: Tensor) -> dict[int, Tensor]:
        """The coefficients of r, r², ... in those filters' potentials."""
        found = {}
        for k, powers in self.powers.items():
            centred, scale = powers - powers.mean(0), powers.std(0)
            found[k] = (
                torch.linalg.pinv(centred / scale) @ potentials[k, : len(powers)].double() / scale
            )
        return found


@takes_engine
def fit_designed(
    filters: Filters,
    targets: Sequence[Mapping[str, Any]],
    *,
    levels: int = 64,
    size: int | tuple[int, int] = (1, 256),
    samples: int = 1,
    steps: int = 600,
    tolerance: float = 0.05,
    device: torch.device | str | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Synthesis:
    """Learn the model whose filters have histograms or moments of your choice.

    One short signal's histogram is noisy, so the figures are taken over many chains.

    Args:
        filters: Linear filters; anything that `filter_bank` takes.
        targets: One for each filter, in units of levels. `{"values": [...], "histogram": [...]}`
            gives the weights of evenly spaced responses, and `{"moments": [m1, m2]}` gives E[r],
            E[r²] and so on.
        levels: Grey levels.
        size: `(H, W)` of the pictures; one row is a signal.
        samples: How many pictures.
        steps: Learning steps, of one sweep each.
        tolerance: The fit has converged if each error is within this. A moment's error is relative
            to the response's spread.
        device: Where to work; by default the generator's.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **engine: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

    Returns:
        A `Synthesis` with a `GibbsModel`, on the generator's device. Its figures are
        `pooled_errors`, and for moments `moments` and the polynomial's `coefficients`.

    Raises:
        InputError: A target is malformed or impossible, or an argument is unknown or out of range.

    Examples:
        >>> fit_designed("Dx", [{"moments": [0, 2]}], levels=8, steps=3).images.shape
        torch.Size([1, 1, 1, 256])
    """
    generator, size = or_fresh(generator), require_size(size)
    stages = Stages(steps, "ratio", None, observers)
    require_positive("tolerance", tolerance)
    model, moments = design(filters, targets, levels)
    device = torch.device(device or generator.device)
    if exact_side(device) != device:
        warn("A design needs doubles, which mps lacks; it uses the CPU.")
    model.to(exact_side(device))
    model.greys.units = (0.0, levels - 1.0) if size[0] == 1 else None
    chains = max(require_count("samples", samples), PIXELS // (size[0] * size[1]))
    sampler = GibbsSampler(
        model, white_noise(model, size, chains, generator), generator=generator, **engine
    )
    rule = Polynomial(sampler, moments)
    stages.settle(sampler, steps, rule=rule)

    histograms, names = sampler.histograms().mean(0), model.names
    errors = l1_distance(histograms, model.target) / 2
    for k, found in rule.moments(histograms).items():
        spread = (histograms[k, : len(rule.powers[k])].double() @ rule.powers[k].square()).sqrt()
        errors[k] = ((found - rule.wanted[k]).abs() / spread.clamp(min=1e-9)).max()
        model.target[k] = histograms[k]  # the maximum-entropy histogram with those moments
    figures: dict[str, Any] = {
        "pooled_errors": dict(zip(names, errors.tolist(), strict=True)),
        "moments": {names[k]: each.tolist() for k, each in rule.moments(histograms).items()},
        "coefficients": {
            names[k]: c.tolist() for k, c in rule.coefficients(model.potentials.detach()).items()
        },
    }
    images = model.greys(sampler.images[:samples])
    misfit = Misfit("pooled error", [float(errors.max())], tolerance)
    return judge(model, images, [misfit], backend=sampler.backend, **figures)
