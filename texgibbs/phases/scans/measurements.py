"""A scan or maps of probabilities as users give them, checked before any work."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from texgibbs.errors import InputError, InputNote, require_sides
from texgibbs.evidence.observation import Observation, agreed_size, zoom_of
from texgibbs.evidence.scans import scan_of_labels
from texgibbs.phases.scans.calibration import Calibration
from texgibbs.pictures.greys import label_values
from texgibbs.pictures.labels import LabelArray, PhaseValues, as_label_arrays

SUM_TOLERANCE = 0.02  # of probabilities; 8-bit files are rounded


@dataclass(frozen=True, eq=False)
class Measurements:
    """What was measured of the specimen itself. Both kinds are `Observation`s of the output.

    Once it has a `calibration`, the scan has its greys and its noise.
    """

    scan: Observation | None = None
    chances: Observation | None = None
    calibration: Calibration | None = None

    @classmethod
    def of(
        cls,
        values: PhaseValues,
        device: torch.device,
        observed: Any,
        probabilities: Any,
        zoom: Any,
        blur: float,
        noise: float | None,
        greys: Sequence[float] | None,
    ) -> "Measurements":
        """From the arguments of `fit_phases`."""
        if isinstance(observed, Measurements):
            return observed
        scan = chances = None
        if observed is not None:
            array = _one_array(observed, "observed")
            cells, own = _cells(array, values, greys), _greys(greys, values)
            factors = zoom_of(array, values.spacing, values.unit, zoom)
            scan = Observation(
                cells.to(device), factors, blur, noise, own and torch.tensor(own).to(device)
            )
        if probabilities is not None:
            maps, first = _maps(probabilities, values)
            factors = zoom_of(first, values.spacing, values.unit, zoom)
            if scan is not None and len(scan.size) == maps.ndim - 1:  # each has its own resolution
                factors = [max(1, a // b) for a, b in zip(scan.size, maps.shape[1:], strict=True)]
            chances = Observation(maps.to(device), factors)
        return cls(scan, chances)

    def sides(self, size: object) -> tuple[int, ...] | None:
        """The size that they set, if any; an `InputError` if they or `size` disagree on it."""
        sides = None
        for name, each in ("observed", self.scan), ("probabilities", self.chances):
            if each is not None:
                asked = sides or (None if size is None else require_sides(size, len(each.size)))
                sides = agreed_size(each, asked, name)
        return sides

    def figures(self, labels: Tensor) -> dict[str, Any]:
        """What was estimated, and the `misfit` of each sample in `(samples, [D,] H, W)` labels."""
        if self.scan is None or self.calibration is None:
            return {}
        misfits = self.scan.misfit(scan_of_labels(self.scan, labels)).tolist()
        return {
            "misfit": misfits[0],
            "misfits": misfits,
            "greys": self.greys[:, 0].tolist() if len(self.scan.values) == 1 else None,
            "noise": self.scan.noise,
            "scan_fractions": self.calibration.fractions.tolist(),
        }

    @property
    def greys(self) -> Tensor:
        """`(phases, channels)`: how each phase shows in a calibrated scan."""
        assert self.scan is not None
        assert self.scan.greys is not None
        return self.scan.greys

    def __bool__(self) -> bool:
        return bool(self.scan or self.chances)


def _one_array(given: Any, name: str) -> LabelArray:
    array, *others = as_label_arrays(given)
    if others:
        raise InputError(f"{name} holds a batch; give one picture or volume.")
    return array


def _numbers(array: LabelArray) -> Tensor:
    """`([D,] H, W)` floats, with NaN where there are no data. Colours give their mean."""
    numbers = torch.from_numpy(array.values.mean(-1, dtype=np.float32))
    gaps = ~numbers.isfinite() if array.missing is None else torch.from_numpy(array.missing)
    return numbers.masked_fill_(gaps, torch.nan)


def _cells(array: LabelArray, values: PhaseValues, greys: object) -> Tensor:
    """One channel of greys; or for a segmented scan, a channel for each phase."""
    numbers = _numbers(array)
    seen = numbers.isfinite()
    if not seen.any() or numbers[seen].min() == numbers[seen].max():
        raise InputError("The observed scan is uniform; give one that shows the phases.")
    found = label_values(array.values[seen.numpy()], len(values))
    if found is None or greys is not None:
        return numbers[None]
    try:
        phases = [values.number_of(row) for row in found[1]]
    except InputError:  # other values stand for the phases in their own rising order
        if len(phases := list(range(len(found[1])))) < len(values):
            raise InputError(
                f"The scan has {len(phases)} values for {len(values)} phases; give greys, with "
                "the value that each phase has in it."
            ) from None
    cells = numbers.new_full((len(values), *numbers.shape), torch.nan)
    cells[:, seen] = torch.eye(len(values))[phases][torch.from_numpy(found[0]).long()].T
    return cells


def _greys(greys: Any, values: PhaseValues) -> Any:
    if greys is None:
        return None
    try:
        own = np.array(greys, float).reshape(len(values), 1)
    except (TypeError, ValueError):
        own = np.zeros((1, 1))
    if not 0 < np.ptp(own) < np.inf:
        raise InputError(
            f"greys is {greys!r}; give the scan's value for each of the {len(values)} phases, in "
            f"the order {', '.join(values.names)}. They must not all be equal."
        )
    return own.tolist()


def _maps(given: Any, values: PhaseValues) -> tuple[Tensor, LabelArray]:
    """`(phases, [D,] H, W)` chances, and the first map as it was given."""
    arrays = [_one_array(each, "probabilities") for each in given]
    if len(arrays) != len(values) or len({each.values.shape[:-1] for each in arrays}) > 1:
        raise InputError(
            f"probabilities needs {len(values)} maps of one size, for the phases "
            f"{', '.join(values.names)} in that order."
        )
    maps = torch.stack([_numbers(each) for each in arrays])
    sums = maps.sum(0)
    # Whole numbers stand for shares of their type's range, or for percentages.
    whole = min((1, 100, 255, 65535), key=lambda top: abs(float(sums.nanmedian()) / top - 1))
    worst = sums.flatten()[(sums / whole - 1).abs().nan_to_num(0).argmax()] / whole
    if not abs(worst - 1) <= SUM_TOLERANCE or (maps < 0).any():
        raise InputError(
            f"The probabilities must be at least 0 and sum to 1 at every site, but one sum is "
            f"{worst:.3g}; divide the maps by their sum."
        )
    if sums.isnan().any():
        message = "Where the probabilities hold no data, their mean stands for them."
        warnings.warn(message, InputNote, stacklevel=2)
    maps = (maps / sums).movedim(0, -1)
    return maps.where(maps.isfinite(), maps.flatten(0, -2).nanmean(0)).movedim(-1, 0), arrays[0]
