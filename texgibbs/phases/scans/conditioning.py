"""Samples of the very specimen that was scanned or mapped. They do not wrap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import InputError
from texgibbs.evidence.base import Evidence
from texgibbs.evidence.canvas import MARGINS
from texgibbs.evidence.observation import Observation, along_axes
from texgibbs.evidence.probabilities import Probabilities
from texgibbs.evidence.scans import PhaseScan
from texgibbs.evidence.sites import KnownSites
from texgibbs.files import PathLike, replacing
from texgibbs.histograms.binning import tally
from texgibbs.histograms.quantiles import normal_scores
from texgibbs.matching.joint.scale import Scale
from texgibbs.misfit import Misfit
from texgibbs.phases.reconstruction.encoding import codes
from texgibbs.phases.reconstruction.request import PhaseRequest
from texgibbs.phases.scans.blocks import UNFINISHED, Blocks, Box, blocks_of
from texgibbs.phases.scans.calibration import explaining_fractions
from texgibbs.phases.scans.order import order_of_maps
from texgibbs.pictures.masks import filled

MAX_CONFLICT = 0.02  # between the fractions that are given and the scan's own
NO_CAUSE = (
    "The exemplar's shapes do not fit it. Check that both show one material, and check zoom; if "
    "the material has a direction, give planes."
)


class Conditioning:
    """Turns a request's calibrated measurements into evidence, for the output or for each block.

    `finest` is the model's finest scale, and `natural` the exemplar's fractions.
    """

    def __init__(self, request: PhaseRequest, finest: Scale, natural: Tensor) -> None:
        self.request, self.finest, self.natural = request, finest, natural
        scan = request.measured.scan
        self.blocks = blocks_of(request.output, scan.zoom if scan else [1] * len(request.output))

    def labels(
        self, solve: Callable[[PhaseRequest], Tensor], store: PathLike | None = None
    ) -> Tensor:
        """`(samples, [D,] H, W)` phases. `solve` carries out a request on a torus."""
        request, blocks = self.request, self.blocks
        if len(blocks) == 1:
            whole = solve(self._for_box(blocks[0].sees, request.given, request))
            if store is not None:
                _stored(store, tuple(whole.shape))[:] = whole.cpu().numpy()
            return whole

        def make(box: Box, finished: Tensor, generator: torch.Generator) -> Tensor:
            finished = finished.to(self.natural.device)
            if request.given is not None:
                finished = finished.where(finished != UNFINISHED, request.given[box])
            single = replace(request, batches=[1], generator=generator, observers=())
            return solve(self._for_box(box, finished, single))[0]

        labels = _stored(store, (sum(request.batches), *request.output))
        Blocks(labels, blocks, make, request.generator, request.group).run(request.observers)
        return torch.from_numpy(labels)

    def misfits(self, labels: Tensor) -> list[Misfit]:
        """What the evidence reports of `(samples, 1, [D,] H, W)` phases.

        A scan is judged as a whole, and the rest by their worst block.
        """
        request, worst = self.request, {}
        if (scan := request.measured.scan) and (calibration := request.measured.calibration):
            how = request.output, codes(len(self.natural)), calibration.typical, request.generator
            [found] = PhaseScan(scan, *how).misfits(labels)
            causes = [*calibration.causes]
            if (
                request.exact
                and (request.fractions - calibration.fractions).abs().max() > MAX_CONFLICT
            ):
                causes.append("It shows other fractions than those given; leave out fractions.")
            advice = " ".join([found.advice, *(causes or [NO_CAUSE])])
            worst = {
                each.name: each for each in (replace(found, advice=advice), *calibration.misfits)
            }
        if (chances := request.measured.chances) and not request.exact:
            worst["order"] = order_of_maps(chances, self.finest, self.natural)
        rest = replace(request, measured=replace(request.measured, scan=None), exact=False)
        counts = torch.zeros(len(labels), len(self.natural))
        for box in (each.core for each in self.blocks):
            given = None if request.given is None else request.given[box]
            part = labels[(slice(None), slice(None), *box)]
            for each in self._for_box(box, given, rest).evidence.misfits(
                part.to(self.natural.device)
            ):
                values = map(max, each.values, worst.get(each.name, each).values)
                worst[each.name] = replace(each, values=list(values))
            if request.exact:
                outside, sites = request.measured.outside_of(box), part[:, 0].cpu()
                inside = sites.flatten(1) if outside is None else sites[:, ~outside]
                counts += tally(inside.long(), len(self.natural))
        if request.exact:
            gaps = (functional.normalize(counts, 1, 1) - request.fractions.cpu()).abs().amax(1)
            advice = f"The fractions miss those given by {gaps.max():.3f}; leave them out."
            worst["fractions"] = Misfit("fractions", gaps.tolist(), MAX_CONFLICT / 2, advice)
        return list(worst.values())

    def _for_box(self, box: Box, finished: Tensor | None, request: PhaseRequest) -> PhaseRequest:
        """The request for a box of the output, of which some labels are `finished`."""
        output = tuple(each.stop - each.start for each in box)
        margin = MARGINS["phase scan"]
        torus, padding = tuple(side + margin for side in output), (0, margin) * len(box)
        code, fractions = codes(len(self.natural)), request.fractions
        parts: list[Evidence] = []
        if chances := request.measured.chances:
            maps = _enlarged(chances, box)
            fractions = maps.flatten(1).mean(1).clamp(min=1e-4)
            maps = functional.pad(maps[None], padding, "replicate")[0]
            parts.append(Probabilities(maps, code, self.natural, self._correlation_length()))
        if (scan := request.measured.scan) and (calibration := request.measured.calibration):
            fractions = explaining_fractions(scan.part(box), calibration.fractions)
            # At the exemplar's own fractions, each step would close the cracks that the scan shows.
            shift = (normal_scores(fractions) - normal_scores(self.natural))[-code.shape[1] :]
            how = torus, code, calibration.typical, request.generator, shift
            parts.append(PhaseScan(scan.part(box), *how))
        sites = []
        if finished is not None and (known := finished != UNFINISHED).any():
            labels, known = functional.pad(finished, padding), functional.pad(known, padding)
            # With any one phase in the gap, its edge would be encoded as a boundary.
            labels = torch.from_numpy(filled(labels.cpu().numpy(), ~known.cpu().numpy())).to(labels)
            sites.append(KnownSites(labels[None, None], known))
        points = request.points
        if points is not None:
            points = points - points.new_tensor([*(each.start for each in box), 0])
            inside = ((points[:, :-1] >= 0) & (points[:, :-1] < points.new_tensor(output))).all(1)
            points = points[inside] if inside.any() else None
        fractions = fractions / fractions.sum()
        if request.exact and output == request.output:
            fractions = request.fractions
        elif request.exact:  # each block takes the same share of the change from what was measured
            fractions = functional.normalize(fractions * request.fractions / self._measured(), 1, 0)
        outside = request.measured.outside_of(box)
        part = replace(
            request,
            size=torus,
            output=output,
            fractions=fractions,
            points=points,
            outside=None if outside is None else torch.from_numpy(outside).to(fractions.device),
            exact=request.exact and output == request.output,  # a block's context may exceed them
        )
        # Of two phases, a scan's mean gives the fractions better than the finish would keep them.
        # A small gap, though, would have to take up all of that mean's error.
        exact = request.exact or (bool(scan) and len(fractions) == 2 and request.given is None)
        return replace(part.with_evidence(sites, parts), exact=exact)

    def _measured(self) -> Tensor:
        """The fractions of the whole specimen, by its scan or else by its maps."""
        measured = self.request.measured
        if measured.calibration is not None:
            return measured.calibration.fractions
        assert measured.chances is not None
        return measured.chances.values.flatten(1).mean(1).clamp(min=1e-4)

    def _correlation_length(self) -> float:
        """The mean distance at which the fields' covariance has fallen to 1/e."""
        assert self.finest.covariances is not None
        covariance = self.finest.covariances.mean((0, 1))
        middle = len(covariance) // 2
        along = torch.stack([covariance[middle], covariance[:, middle]])
        return float((along > covariance.max() / math.e).sum()) / 4


def _enlarged(chances: Observation, box: Box) -> Tensor:
    """The maps at the sites of a box, by linear interpolation between the cells' centres."""
    matrices = []
    for sites, zoom, cells in zip(box, chances.zoom, chances.values.shape[1:], strict=True):
        places = ((torch.arange(sites.start, sites.stop) + 0.5) / zoom - 0.5).clamp(0, cells - 1)
        shares = (1 - (places[:, None] - torch.arange(cells)).abs()).clamp(min=0)
        matrices.append(shares.to(chances.values))
    return along_axes(chances.values, matrices)


def _stored(path: PathLike | None, shape: Sequence[int]) -> np.ndarray:
    """Room for labels, in memory or in a `.npy` file. A file of that shape keeps its contents."""
    if path is None:
        return np.zeros(shape, np.uint8)
    try:
        if (kept := np.load(path, "r+")).shape == shape and kept.dtype == np.uint8:
            return kept
    except FileNotFoundError:
        with replacing(path) as scratch, scratch.open("wb") as stream:
            np.save(stream, np.zeros(shape, np.uint8))  # in a sparse file, a full disk is a SIGBUS
        return np.load(path, "r+")
    except (ValueError, EOFError):
        pass
    raise InputError(f"{path} does not hold the labels of this output; give store a new name.")
