"""What a user asks of a reconstruction, checked before any work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.devices import batch_for, in_batches
from texgibbs.errors import InputError, require_count
from texgibbs.histograms.binning import tally
from texgibbs.memory import require_memory
from texgibbs.phases.known import Known, Points
from texgibbs.pictures.labels import PhaseValues
from texgibbs.samplers.backends import choose_backend
from texgibbs.samplers.engine import Engine

SWEEPS = 24
MARGIN = 16  # free sites that join an exemplar's opposite borders on the torus
BYTES, BYTES_A_CHANNEL = 50, 60  # for each site, at the peak
BATCH_SITES = 2**22  # they fill a GPU


@dataclass(frozen=True, eq=False)
class Request:
    """`samples` outputs of `size`, which are cut from the corner of a torus of `canvas`.

    `given` holds labels that stay wherever `hole` is false. If `exact`, the fractions are met.
    """

    size: tuple[int, ...]
    canvas: tuple[int, ...]
    samples: int
    fractions: Tensor
    points: Points | None
    sweeps: int
    engine: Engine
    batches: list[int]
    given: Tensor | None = None
    hole: Tensor | None = None
    exact: bool = True

    @classmethod
    def checked(
        cls,
        values: PhaseValues,
        size: tuple[int, ...],
        samples: int,
        fractions: Sequence[float],
        known: Known | None,
        sweeps: int | None,
        engine: Engine,
        device: torch.device,
        batch: int | None = None,
    ) -> "Request":
        """Raise an `InputError` for whatever cannot be done; `fit_phases` has the arguments."""
        channels = 1 if len(values) == 2 else len(values)
        of_samples = require_count("samples", samples) * (2 + 2 * values.table[0].nbytes)
        batches = in_batches(
            samples, min(batch_for(device, batch, samples), BATCH_SITES // math.prod(size))
        )
        require_memory(
            1, size, batches[0] * (BYTES + BYTES_A_CHANNEL * channels) + of_samples, device
        )
        if engine.get("move", "gibbs") != "gibbs":
            raise InputError("Phases take Gibbs moves only; leave out move.")
        choose_backend(engine.get("backend", "auto"), device)
        shares = _shares(fractions, values).to(device)
        points = None if known is None else Points.checked(known, values, size, device)
        sweeps = require_count("sweeps", SWEEPS if sweeps is None else sweeps)
        threads = engine.get("threads") or torch.get_num_threads()
        request = cls(
            size, size, samples, shares, points, sweeps, engine | {"threads": threads}, batches
        )
        if points is not None:
            request._require_room(points.phases)
        return request

    def filling(self, labels: Tensor, hole: Tensor, periodic: bool, exact: bool) -> "Request":
        """The request to fill the `hole` in `labels`, and leave the rest."""
        border = (0, MARGIN * (not periodic)) * labels.ndim
        given, wide = functional.pad(labels, border), functional.pad(hole, border, value=True)
        request = replace(self, canvas=tuple(wide.shape), given=given, hole=wide, exact=exact)
        if self.points is not None:
            places = tuple(self.points.places.T)
            if (clash := ~hole[places] & (labels[places] != self.points.phases)).any():
                raise InputError(
                    f"The known point {self.points.named(clash)} lies outside the mask, on another "
                    "phase; take it out, or widen the mask."
                )
        if exact:
            request._require_room(labels[~hole])
        return request

    @property
    def threads(self) -> int:
        """How many CPU threads may work."""
        return self.engine["threads"] or 1

    @property
    def corner(self) -> tuple[slice, ...]:
        """The output's part of the canvas."""
        return tuple(slice(side) for side in self.size)

    def _require_room(self, fixed: Tensor) -> None:
        taken = tally(fixed.long(), len(self.fractions)) / math.prod(self.size)
        if (taken > self.fractions + 1e-3).any():
            raise InputError(
                f"The known sites alone make fractions of {_listed(taken)}, more than "
                f"{_listed(self.fractions)} allow; give other fractions."
            )


def require_sides(size: object, axes: int) -> tuple[int, ...]:
    """`size` as two or three sides. One number stands for `axes` equal ones."""
    sides = list(size) if isinstance(size, list | tuple) else [size] * axes
    if len(sides) not in (2, 3):
        raise InputError(f"size is {size!r}; give [H,W] for a picture, or [D,H,W] for a volume.")
    return tuple(require_count("A side of size", side, 2) for side in sides)


def _shares(fractions: Sequence[float], values: PhaseValues) -> Tensor:
    try:
        shares = torch.tensor([float(each) for each in fractions])
    except (TypeError, ValueError):
        shares = torch.zeros(0)
    if len(shares) != len(values) or not (shares > 0).all():
        raise InputError(
            f"fractions is {fractions!r}; give a share above 0 for each of the {len(values)} "
            f"phases, in the order {', '.join(values.names)}."
        )
    # Shares that were each rounded to three places may miss by this much.
    if not abs(shares.sum() - 1) <= 0.00051 * len(shares):
        raise InputError(f"The fractions sum to {float(shares.sum()):.4g}; make them sum to 1.")
    return shares / shares.sum()


def _listed(shares: Tensor) -> str:
    return ", ".join(f"{each:.3f}" for each in shares.tolist())
