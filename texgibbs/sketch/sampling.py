"""New sketches from the causal model, and their painting."""

from functools import lru_cache

import torch
from torch import Tensor

from texgibbs.devices import CPU
from texgibbs.errors import require_count, require_size
from texgibbs.loops import Loop, Observers
from texgibbs.memory import require_memory
from texgibbs.modes import entry_point
from texgibbs.randomness import or_fresh, uniform
from texgibbs.sketch.dictionary import Sketch
from texgibbs.sketch.features import REACH, Features, nearest_on_torus
from texgibbs.sketch.field import SketchField


@lru_cache(1)
def _influences(features: Features, size: tuple[int, int], weights: tuple) -> dict[int, Tensor]:
    """Scans that differ only in the weight of presence share those that they have worked out."""
    return {}


class _Scan(Loop):
    """A step draws one row. Each new linelet adds its influence to the log-odds around it."""

    remembered = ("linelets", "generator")

    def __init__(
        self, model: SketchField, size: tuple[int, int], generator: torch.Generator
    ) -> None:
        super().__init__("sketching", size[0])
        features, weights = model.features, model.weights.detach().cpu()
        require_memory(1, size, 4 * len(features.own) + 50, CPU)
        self.size, self.generator, self.ceiling = size, generator, float(model.ceiling)
        self.log_odds = (features.own.float() @ weights[: features.own.shape[1]]).repeat(*size, 1)
        self.linelets: list[tuple[int, int, int]] = []
        self._applied = 0
        steps = torch.arange(-REACH, REACH + 1)
        offsets = nearest_on_torus(torch.cartesian_prod(steps, steps), size).unique(dim=0)
        self.offsets = offsets[offsets.abs().amax(1) <= REACH]
        # A linelet is the same turned round, so opposite offsets share their influence.
        forward = self.offsets @ torch.tensor([4 * REACH, 1]) >= 0
        self._half, self._mirrored = self.offsets.where(forward[:, None], -self.offsets).unique(
            dim=0, return_inverse=True
        )
        self.features, self.weights = features, torch.cat([weights, torch.zeros(1)])
        self._influences = _influences(features, size, tuple(weights[1:].tolist()))

    def influence(self, shape: int) -> Tensor:
        """What a linelet adds to the log-odds of each shape, at each of `offsets`."""
        if shape not in self._influences:
            relations = self.features.relations(torch.tensor([shape]), self._half)
            self._influences[shape] = self.weights.take(relations).sum(-1)[self._mirrored]
        return self._influences[shape]

    def advance(self) -> None:
        y, x = self.step, 0
        presence, choice = uniform((2, self.size[1]), self.generator, CPU)
        while x < self.size[1]:
            self._apply()
            odds = self.log_odds[y, x:].logsumexp(1).clamp(max=self.ceiling)
            if not len(hits := (presence[x:] < odds.sigmoid()).nonzero()):
                break
            x += int(hits[0])
            cumulative = self.log_odds[y, x].softmax(0).cumsum(0)
            self.linelets.append((y, x, int((cumulative[:-1] <= choice[x] * cumulative[-1]).sum())))
            x += 1
        self.scalars = {"linelets": len(self.linelets)}

    def _apply(self) -> None:
        for y, x, shape in self.linelets[self._applied :]:
            ys, xs = ((torch.tensor([y, x]) - self.offsets) % torch.tensor(self.size)).unbind(1)
            self.log_odds.flatten(0, 1).index_add_(0, ys * self.size[1] + xs, self.influence(shape))
        self._applied = len(self.linelets)


@entry_point
def sample_sketch(
    model: SketchField,
    size: int | tuple[int, int],
    *,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> Sketch:
    """A new sketch on a torus.

    Each linelet takes the parity and the coefficient of a random observed base of its shape. If
    there was none, they come from one of the nearest size.

    Args:
        model: From `fit_sketch_model`.
        size: `(H, W)`, or the side of a square.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.

    Returns:
        The `Sketch`.

    Raises:
        InputError: The size is malformed, or too large for memory.
    """
    size, generator = require_size(size), or_fresh(generator)
    linelets = torch.tensor(
        _Scan(model, size, generator).run(observers).linelets, dtype=torch.long
    ).view(-1, 3)
    shape_of, sizes = model.dictionary.shape_of.cpu(), model.dictionary.shapes[:, 0].cpu()
    seen, weights = model.bases.cpu(), model.coefficients.cpu()
    parity = (shape_of[:, None] == shape_of).tril(-1).sum(1)
    bases, coefficients = [], []
    for shape, chance in zip(
        linelets[:, 2], uniform((len(linelets),), generator, CPU).tolist(), strict=True
    ):
        unlike = (sizes[shape_of[seen]] - sizes[shape]).abs() + (shape_of[seen] != shape)
        donors, alike = (
            (unlike == unlike.min()).nonzero()[:, 0],
            (shape_of == shape).nonzero()[:, 0],
        )
        donor = donors[int(chance * len(donors))]
        bases.append(int(alike[parity[seen[donor]] % len(alike)]))
        coefficients.append(float(weights[donor]))
    return Sketch(
        model.dictionary,
        size,
        True,
        float(model.mean),
        linelets[:, :2],
        torch.tensor(bases, dtype=torch.long),
        torch.tensor(coefficients),
    )


def sample_painted(
    model: SketchField,
    size: int | tuple[int, int],
    *,
    samples: int = 1,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> Tensor:
    """`(samples, 1, H, W)` paintings of new sketches."""
    return sample_and_paint(model, size, samples, generator, observers)[1]


def sample_and_paint(
    model: SketchField,
    size: int | tuple[int, int],
    samples: int,
    generator: torch.Generator | None,
    observers: Observers,
) -> tuple[list[Sketch], Tensor]:
    """New sketches, and their paintings."""
    sketches = [
        sample_sketch(model, size, generator=generator, observers=observers)
        for _ in range(require_count("samples", samples))
    ]
    images = torch.cat([each.paint() for each in sketches])
    return sketches, images.clamp(0, 1).to(model.weights.device)
