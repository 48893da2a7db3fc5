"""The one way in for scans and maps of probabilities: from keywords to `Observation`s."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError, require_choice
from texgibbs.evidence.chances import chances_of
from texgibbs.evidence.observation import Observation, ratios_of, whole_zoom
from texgibbs.evidence.scans import scan_of_labels
from texgibbs.misfit import Misfit
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.convert import as_images
from texgibbs.pictures.greys import label_values
from texgibbs.pictures.ignoring import is_value, mask_for
from texgibbs.pictures.labels import LabelArray, PhaseValues, Place, as_label_arrays

BACKGROUNDS = "auto", "none"
MAX_STRETCH = 0.05


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the fit of the instrument has found, beside what the corrected scan itself holds.

    Attributes:
        fractions: Those that the scan shows.
        typical: Each channel's mean and deviation at the exemplar's own fractions.
        noise_steps: The noise's variance, and its variogram at a lag of one cell.
        background: What has been removed, if anything.
        figures: The shares of `clipped` and of `bright` cells; the `background`'s deviation.
        misfits: What the scan's greys leave in doubt.
        causes: What the user has given that may keep a sample from explaining the scan.
    """

    fractions: Tensor
    typical: Any = None
    noise_steps: tuple[float, float] = 0, 0
    background: Any = None
    figures: dict[str, float] = field(default_factory=dict)
    misfits: Sequence[Misfit] = ()
    causes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Measurements:
    """What was measured of the specimen itself. Both kinds are `Observation`s of the output.

    Wherever `observed` is taken, it may also be these.

    Attributes:
        calibration: Once there is one, a scan of phases is corrected, and has its greys and noise.
        source: That scan as it was given.
        outside: True on its cells that are no specimen; `auto` until it is calibrated.
        background: Whether to remove its background.
        blur: As given; None if it is to be estimated.
        stretch: For each axis, the length of the output's sites over that of the exemplar's.
        place: Where they lie, if they are maps with north at the top.
    """

    scan: Observation | None = None
    chances: Observation | None = None
    calibration: Calibration | None = None
    source: LabelArray | None = None
    outside: Any = None
    background: bool = False
    blur: float | None = None
    stretch: Any = 1.0
    place: Place | None = None

    @classmethod
    def of_picture(
        cls, observed: Any = None, zoom: Any = None, blur: Any = None, noise: float | None = None
    ) -> "Measurements":
        """From `ScanKeywords`. Floats may leave [0, 1], or be NaN."""
        _require_scan(observed, zoom=zoom, blur=blur, noise=noise)
        if observed is None or isinstance(observed, Measurements):
            return observed or cls()
        images = as_images(observed, "observed picture", bounded=False)
        return cls(Observation(images[0], 1 if zoom is None else zoom, blur or 0.0, noise))

    @classmethod
    def of(
        cls,
        values: PhaseValues,
        device: torch.device,
        observed: Any = None,
        probabilities: Any = None,
        zoom: Any = None,
        blur: Any = None,
        noise: float | None = None,
        greys: Sequence[float] | None = None,
        *,
        usual: Tensor | None = None,
        outside: Any = "auto",
        background: str | None = "auto",
    ) -> "Measurements":
        """From `PhaseKeywords`, for phases with those `values` and `usual` fractions."""
        if isinstance(observed, Measurements):
            return observed
        _require_scan(observed, blur=blur, noise=noise, greys=greys)
        _require_scan(probabilities if observed is None else observed, zoom=zoom)
        found = cls()
        if observed is not None:
            array, *others = as_label_arrays(observed)
            if others:
                raise InputError("observed holds a batch; give one picture or volume.")
            if not (isinstance(outside, str) and outside == "auto"):
                array = array.without(outside := _outside(array, outside))
            cells, phase_greys = cells_of(array, values, greys).to(device), _greys(greys, values)
            ratios = ratios_of(array.spacing, array.unit, values, zoom, cells.ndim - 1)
            phase_greys = phase_greys and torch.tensor(phase_greys).to(device)
            found = cls(
                Observation(cells, whole_zoom(ratios), blur or 0.0, noise, phase_greys),
                source=array,
                outside=outside,
                background=require_choice("background", background or "none", BACKGROUNDS)
                == "auto",
                blur=blur,
                place=array.place,
                stretch=ratios / whole_zoom(ratios),
            )
        if probabilities is not None:
            usual = torch.full((len(values),), 1 / len(values)) if usual is None else usual
            maps, first = chances_of(probabilities, values, usual)
            # Beside a scan, they may have another resolution.
            if found.scan and len(size := found.scan.size) == maps.ndim - 1:
                factors = [max(1, a // b) for a, b in zip(size, maps.shape[1:], strict=True)]
            else:
                ratios = ratios_of(first.spacing, first.unit, values, zoom, maps.ndim - 1)
                found = replace(found, stretch=ratios / (factors := whole_zoom(ratios)))
            chances = Observation(maps.to(device), factors)
            found = replace(found, chances=chances, place=found.place or first.place)
        return found

    @property
    def distorts(self) -> bool:
        """Whether the exemplar's shapes would come out visibly too large or too small."""
        return not np.allclose(self.stretch, 1, MAX_STRETCH)

    def outside_of(self, box: Sequence[slice]) -> NDArray | None:
        """True on the sites of a box of the output that are no specimen; None if all are."""
        if self.scan is None or not isinstance(self.outside, np.ndarray):
            return None
        pairs = zip(box, self.scan.zoom, self.scan.size, strict=True)
        return self.outside[np.ix_(*(np.arange(side)[part] // zoom for part, zoom, side in pairs))]

    def sides(self, size: object) -> tuple[int, ...] | None:
        """The size that they set, if any; an `InputError` if they or `size` disagree on it."""
        sides = None
        for name, each in ("observed", self.scan), ("probabilities", self.chances):
            if each is not None:
                given = tuple(size) if isinstance(size, list | tuple) else (size,) * len(each.size)
                asked, sides = sides or given, each.size
                if asked not in (sides, (None,) * len(sides)):
                    cells, zoom, sites, other = (
                        "×".join(map(str, lengths))
                        for lengths in (each.values.shape[1:], each.zoom, sides, asked)
                    )
                    raise InputError(
                        f"{name} has {cells} cells, which at a zoom of {zoom} make {sites} sites, "
                        f"but the output has {other}; leave out size, or change zoom."
                    )
        return sides

    def picture(self, channels: int, device: torch.device, hole: Any = None) -> Observation:
        """The scan of a picture, with a model's 1 or 3 `channels`, and unseen in a `hole`."""
        if self.scan is None:
            raise InputError("There is no observed picture; give one.")
        images = self.scan.values.to(device)[None]
        values = (to_grey(images) if channels == 1 else images.expand(-1, 3, -1, -1))[0]
        if hole is not None:
            if hole.shape != values.shape[1:]:
                raise InputError("The mask and the observed picture differ in size; give them one.")
            values = values.masked_fill(hole.to(device), torch.nan)
        return replace(self.scan, values=values)

    def estimates(self) -> dict[str, Any]:
        """What a fit reports of them, once a model has estimated what the scan lacks."""
        found: dict[str, Any] = {"noise": self.scan.noise} if self.scan else {}
        if self.scan is not None and self.calibration is not None:
            found["greys"] = self.greys[:, 0].tolist() if len(self.scan.values) == 1 else None
            found["scan_fractions"] = self.calibration.fractions.tolist()
            outside = 0.0 if self.outside is None else float(self.outside.mean())
            instrument = {"blur": self.scan.blur, "noise_correlation": self.scan.correlation}
            found["instrument"] = instrument | {"outside": outside} | self.calibration.figures
        return found

    def figures(self, labels: Tensor) -> dict[str, Any]:
        """`estimates`, and the misfit of `(samples, [D,] H, W)` labels to a calibrated scan."""
        if self.scan is None or self.calibration is None:
            return {}
        misfits = self.scan.misfit(scan_of_labels(self.scan, labels)).tolist()
        return self.estimates() | {"misfit": misfits[0], "misfits": misfits}

    @property
    def greys(self) -> Tensor:
        """`(phases, channels)`: how each phase shows in a calibrated scan."""
        assert self.scan is not None
        assert self.scan.greys is not None
        return self.scan.greys

    def __bool__(self) -> bool:
        return bool(self.scan or self.chances)


def _outside(array: LabelArray, given: Any) -> NDArray | None:
    if given is None:
        return None
    if is_value(given) and not isinstance(given, str):
        sites = np.isclose(array.values, given, 1e-7, 0, equal_nan=True).all(-1)
    elif isinstance(given, str):
        raise InputError(f"outside is {given!r}; give auto, a mask, a value or null.")
    else:
        sites = mask_for(given, array.values.shape[:-1], "The mask of outside")
    if sites.all() or not sites.any():
        raise InputError(
            f"outside marks {'all' if sites.all() else 'none'} of the scan; give the value of what "
            "surrounds the specimen, or a mask that is white there."
        )
    return sites


def _numbers(array: LabelArray) -> Tensor:
    """`([D,] H, W)` floats, with NaN where there are no data. Colours give their mean."""
    numbers = torch.from_numpy(array.values.mean(-1, dtype=np.float32))
    gaps = ~numbers.isfinite() if array.missing is None else torch.from_numpy(array.missing)
    return numbers.masked_fill_(gaps | ~numbers.isfinite(), torch.nan)


def cells_of(array: LabelArray, values: PhaseValues, greys: object) -> Tensor:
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
        table = np.array(greys, float).reshape(len(values), 1)
    except (TypeError, ValueError):
        table = np.zeros((1, 1))
    if not 0 < np.ptp(table) < np.inf:
        raise InputError(
            f"greys is {greys!r}; give the scan's value for each of the {len(values)} phases, in "
            f"the order {', '.join(values.names)}. They must not all be equal."
        )
    return table.tolist()


def _require_scan(scan: Any, **instrument: Any) -> None:
    """Refuse an instrument that has no scan to describe, unless it changes nothing."""
    for name, value in instrument.items() if scan is None else ():
        if value is not None and not np.array_equal(value, {"zoom": 1, "blur": 0}.get(name, ())):
            raise InputError(f"{name} describes a scan; give observed too, or leave it out.")
