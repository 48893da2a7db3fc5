"""What a user asks of a model of phases, checked before any work."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count
from texgibbs.evidence.base import Combined, Evidence
from texgibbs.evidence.canvas import MARGINS, Canvas, corner_of
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.points import Known, KnownPoints, checked_points, in_sites, name_first
from texgibbs.evidence.sites import KnownSites
from texgibbs.histograms.binning import tally
from texgibbs.matching import request as matching
from texgibbs.memory import require_memory
from texgibbs.phases.reconstruction.connectivity import Connectivity
from texgibbs.phases.reconstruction.encoding import codes
from texgibbs.phases.scans.blocks import MAX_SITES, UNFINISHED
from texgibbs.pictures.labels import PhaseValues
from texgibbs.samplers.engine import Engine, parted
from texgibbs.samplers.patterns import pattern_backend

BYTES, BYTES_PER_CHANNEL = 50, 60  # for each site, at the peak
MAX_BATCH_SITES = 2**22  # they fill a GPU


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseRequest(matching.Request):
    """A request for phases, whose `output` is cut from the torus's corner.

    If `exact`, the output has the `fractions`. `points` is a table from `checked_points`.
    If the specimen was `measured`, the torus and the evidence are yet to be made for each block.
    `given` then holds the labels around a gap, and ranks of a `group` share the blocks.
    The output's sites that are `outside` the specimen do not count toward the fractions.
    A fit to a volume has the `connectivity` at which its finish ends.
    """

    output: tuple[int, ...]
    fractions: Tensor
    sweeps: int | None
    points: Tensor | None
    exact: bool = True
    measured: Measurements = field(default_factory=Measurements)
    given: Tensor | None = None
    group: Any = None
    outside: Tensor | None = None
    connectivity: Connectivity | None = None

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
        measured: Measurements | None = None,
        exact: bool = True,
    ) -> "PhaseRequest":
        """Raise an `InputError` for whatever cannot be done; `fit_phases` has the arguments."""
        batches = matching.batches_of(samples, batch, size, MAX_BATCH_SITES, device)
        working: float = batches[0] * (BYTES + BYTES_PER_CHANNEL * codes(len(values)).shape[1])
        if measured:  # a large output is made in blocks
            working *= min(1.3, 1.3 * MAX_SITES / math.prod(size))
        require_memory(1, size, working + samples * (2 + 2 * values.table[0].nbytes), device)
        if engine.get("move", "gibbs") != "gibbs":
            raise InputError("Phases take Gibbs moves only; leave out move.")
        if engine.get("group") is not None and not measured:
            raise InputError(
                "Ranks share only the blocks of a scan or of probabilities; leave out group."
            )
        request = cls(
            size,
            batches,
            engine
            | {"backend": pattern_backend(engine.get("backend", "auto"), device), "group": None},
            output=size,
            fractions=_shares(fractions, values).to(device),
            points=None if known is None else checked_points(known, values, size).to(device),
            sweeps=None if sweeps is None else require_count("sweeps", sweeps),
            exact=exact or not measured,
            measured=Measurements() if measured is None else measured,
            group=engine.get("group"),
        )
        return request if measured else request.with_evidence()

    def filling(self, labels: Tensor, hole: Tensor, periodic: bool, exact: bool) -> "PhaseRequest":
        """The request to fill the `hole` in `labels`, and leave the rest."""
        if self.points is not None:
            places, phases = self.points[:, :-1], self.points[:, -1]
            if (clash := ~hole[*places.T] & (labels[*places.T] != phases)).any():
                raise InputError(
                    f"The known point {name_first(places[clash])} lies outside the mask, on "
                    "another phase; take it out, or widen the mask."
                )
        if self.measured:
            return replace(self, given=labels.masked_fill(hole, UNFINISHED))
        canvas = Canvas(hole, 0 if periodic else MARGINS["gap in phases"])
        surroundings = KnownSites(canvas.cut(labels[None, None]), canvas.known)
        return replace(self, size=canvas.known.shape, exact=exact).with_evidence([surroundings])

    @property
    def counted(self) -> Tensor:
        """True on the torus's sites that are the specimen's."""
        sites = self.fractions.new_zeros(self.size, dtype=torch.bool)
        sites[corner_of(self.output)] = True if self.outside is None else ~self.outside
        return sites

    def missing_counts(self) -> Tensor:
        """How many of the output's free sites each phase needs, beside its known ones."""
        known, sites = self._known_counts().cpu(), int(self.counted.sum())
        edges = (sites * self.fractions.cpu().double() - known).clamp(min=1e-9).cumsum(0)
        edges = (edges / edges[-1] * (sites - known.sum())).round().long()
        return edges.diff(prepend=edges.new_zeros(1)).to(self.fractions.device)

    def with_evidence(
        self, sites: Sequence[Evidence] = (), soft: Sequence[Evidence] = ()
    ) -> "PhaseRequest":
        """The same with its evidence. What is certain acts last, so that it prevails."""
        shape = self.size, codes(len(self.fractions)), self.fractions
        points = [] if self.points is None else [KnownPoints(self.points, *shape)]
        request = replace(self, evidence=Combined(*soft, *points, *sites))
        taken = request._known_counts() / self.counted.sum().clamp(min=1)
        if self.exact and (taken > self.fractions + 1e-3).any():
            raise InputError(
                f"The known sites alone make fractions of {_listed(taken)}, more than "
                f"{_listed(self.fractions)} allow; give other fractions."
            )
        return request

    def _known_counts(self) -> Tensor:
        if (fixed := self.evidence.fixed) is None:
            return torch.zeros_like(self.fractions, dtype=torch.long)
        labels = self.evidence.impose(torch.zeros_like(fixed, dtype=torch.uint8)[None, None])
        return tally(labels[0, 0][fixed & self.counted].long(), len(self.fractions))


def phase_request(
    values: PhaseValues,
    usual: Tensor,
    sides: Callable[[Any], tuple[int, ...]],
    options: Mapping[str, Any],
    *,
    size: Any,
    samples: int = 1,
    fractions: Sequence[float] | None = None,
    sweeps: int | None = None,
    batch: int | None = None,
) -> PhaseRequest:
    """The request in the arguments of `fit_phases` or of a model's `sample`.

    `usual` holds the default fractions, on the device. `sides` checks a size, or chooses one.
    """
    keywords, engine = parted(options)
    known, origin = keywords.pop("known", None), keywords.pop("origin", None)
    measured = Measurements.of(values, usual.device, usual=usual, **keywords)
    size = sides(measured.sides(size) or size)
    own = replace(values.stretched(measured.stretch), place=measured.place or values.place)
    known, place = in_sites(known, origin, own, size)
    return PhaseRequest.checked(
        values,
        size,
        samples,
        fractions=usual.tolist() if fractions is None else fractions,
        known=known,
        sweeps=sweeps,
        engine=engine,
        device=usual.device,
        batch=batch,
        measured=replace(measured, place=place),
        exact=fractions is not None,
    )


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
