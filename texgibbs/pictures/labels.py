"""Pictures and volumes of labels as people hold them, and the values that stand for phases."""

import re
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from texgibbs.devices import exact_side
from texgibbs.errors import InputError
from texgibbs.pictures.convert import Picture, as_tensor, pillow_values
from texgibbs.pictures.greys import MAX_LABELS, label_values

INVERTING_TABLE = np.arange(256, dtype=np.uint8)[::-1, None].repeat(3, 1)


class Place(TypedDict):
    """The top left corner of a map whose y falls with the row, and its system's GeoTIFF tags."""

    y: float
    x: float
    projection: dict[int, Any]


@dataclass(frozen=True, eq=False)
class LabelArray:
    """`([D,] H, W, channels)` values. With a `(n, 3)` palette, they are its indices.

    Attributes:
        device: Where a fit to them works.
        inverted: Whether the file shows high values as dark, as by ImageJ's inverting table.
        missing: True on the sites that hold no data.
        spacing: A site's length along each axis, in `unit`.
        frames: Whether these are separate pictures of one stack, and no volume.
        place: Where they lie, if they are a map with north at the top.
    """

    values: NDArray
    palette: NDArray | None = None
    device: torch.device | None = None
    inverted: bool = False
    missing: NDArray | None = None
    spacing: tuple[float, ...] | None = None
    unit: str = ""
    frames: bool = False
    place: Place | None = None

    def in_colour(self) -> "LabelArray":
        """The same without a palette."""
        if self.palette is None:
            return self
        return replace(self, values=plain(self.palette[self.values[..., 0]]).values, palette=None)

    def without(self, sites: NDArray | None) -> "LabelArray":
        """The same, with those `sites` missing too."""
        if sites is None or not sites.any():
            return self
        return replace(self, missing=sites if self.missing is None else sites | self.missing)

    def sections(self, axis: int) -> list["LabelArray"]:
        """A volume's slices across an axis."""
        spacing = self.spacing and self.spacing[:axis] + self.spacing[axis + 1 :]
        flat = replace(self, missing=None, spacing=spacing, frames=True)
        return [
            replace(flat, values=values).without(
                None if self.missing is None else self.missing.take(index, axis)
            )
            for index, values in enumerate(np.moveaxis(self.values, axis, 0))
        ]


def plain(values: NDArray) -> LabelArray:
    """`(..., channels)` values, less an alpha that is even and colours that are all grey."""
    if values.shape[-1] in (2, 4):
        colours, alpha = values[..., :-1], values[..., -1:]
        if (alpha == alpha.flat[0]).all():
            values = colours
        else:  # as seen on white, or on black if the ink is light
            top = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1
            paper = top * (colours[alpha[..., 0] == alpha.max()].mean() < top / 2)
            seen = paper + (colours.astype(float) - paper) * alpha / top
            values = (seen if top == 1 else seen.round()).astype(values.dtype)
    grey = values.shape[-1] == 1 or (values == values[..., :1]).all()
    array = LabelArray(values[..., :1] if grey else values)
    return array.without(~np.isfinite(values).all(-1)) if values.dtype.kind == "f" else array


def indexed(indices: NDArray, palette: NDArray) -> LabelArray:
    """A palette picture. Its indices are its values, unless the palette only makes its file small:
    then it has many colours, or distinct greys."""
    if np.array_equal(palette, INVERTING_TABLE):
        return LabelArray(indices[..., None], inverted=True)
    used, array = palette[np.unique(indices)], LabelArray(indices[..., None], palette)
    greys = (used == used[:, :1]).all() and len(np.unique(used[:, 0])) == len(used)
    return array.in_colour() if greys or len(used) > MAX_LABELS else array


def is_display_table(indices: NDArray, palette: NDArray) -> bool:
    """Whether `(..., H, W)` indices are measured values, which their palette only shows.

    Such a palette is a smooth ramp, or else its colours are far rougher than the indices.
    """
    some = indices.reshape(-1, indices.shape[-1])
    used = np.unique(some := some[:: len(some) // 256 | 1])
    if used[-1] >= len(palette):
        return True
    ramp = palette[used[0] : int(used[-1]) + 1].astype(int)
    if len(used) <= MAX_LABELS or (ramp == ramp[:, :1]).all():
        return False
    stored, shown = (
        np.diff(each).var() / (each.var() + 1e-9) for each in (1.0 * some, palette[some].mean(-1))
    )
    bends = np.abs(np.diff(ramp, 2, 0)).max(1)
    return bool(stored < shown / 2 or (len(palette) >= 256 and np.quantile(bends, 0.85) <= 1))


def are_slices(planes: NDArray, min_combinations: int = 6) -> bool:
    """Whether the first axis holds slices of labels, and not the channels of a colour.

    Slices share their few values, and these occur in more combinations than colours would.
    """
    tables = [label_values(np.nan_to_num(each)[..., None], MAX_LABELS) for each in planes]
    if len({each and each[1].tobytes() for each in tables}) > 1 or tables[0] is None:
        return False
    return label_values(np.moveaxis(np.nan_to_num(planes), 0, -1), min_combinations - 1) is None


def as_label_arrays(given: "Picture | LabelArray") -> list[LabelArray]:
    """Each picture or volume in `given`. A last axis of 3 or 4 holds colours."""
    if isinstance(given, LabelArray):
        return [given]
    if isinstance(given, Image.Image):
        values, _, palette = pillow_values(given)
        return [plain(values) if palette is None else indexed(values[..., 0], palette)]
    tensor = as_tensor(given, "picture of phases").cpu()
    array = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()
    if array.ndim in (4, 5) and array.shape[1] in (1, 3) and array.shape[-1] > 4:
        batch = np.moveaxis(array, 1, -1)
    elif array.ndim in (3, 4) and array.shape[-1] in (1, 3, 4):
        batch = array[None]
    elif array.ndim == 3 and array.shape[0] in (1, 3) and not are_slices(array):
        batch = np.moveaxis(array, 0, -1)[None]
    else:
        batch = array[None, ..., None]
    if batch.ndim not in (4, 5) or min(batch.shape[1:-1]) < 2 or batch.dtype.kind not in "biuf":
        raise InputError(
            f"The picture of phases holds {array.dtype} in shape {array.shape}; "
            "give (H, W) or (D, H, W) numbers, with any colours last."
        )
    return [plain(each) for each in batch]


@dataclass(frozen=True)
class PhaseValues:
    """What stands for each phase, in rising order: a row of one number, or of a colour's three.

    `dtype` names their type. `palette` gives each phase's colour where the values are indices.
    The rest are those of a `LabelArray`, and go into the files written.
    """

    rows: list[list[float]]
    dtype: str
    palette: list[list[int]] | None = None
    inverted: bool = False
    spacing: tuple[float, ...] | None = None
    unit: str = ""
    place: Place | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def table(self) -> NDArray:
        """`(phases, channels)`, in their own type."""
        return np.array(self.rows, self.dtype)

    @property
    def names(self) -> list[str]:
        """Each value as a user would write it; a colour as #rrggbb."""
        if self.table.shape[1] == 3 and self.dtype == "uint8":
            return ["#" + bytes(row).hex() for row in self.table]
        return [" ".join(f"{value:.7g}" for value in row) for row in self.rows]

    @property
    def colours(self) -> NDArray:
        """`(phases, 3)` in [0, 1], to draw with: their own, or else evenly spaced greys."""
        if self.palette is not None:
            return np.array(self.palette) / 255
        if self.table.shape[1] == 3:
            return self.table.clip(0) / self.table.max()
        return np.linspace(0, 1, len(self))[:: -1 if self.inverted else 1, None].repeat(3, 1)

    def number_of(self, value: Any) -> int:
        """The phase that a value or a colour stands for; an `InputError` if there is none."""
        wanted = value
        if isinstance(value, str) and re.fullmatch("#[0-9a-fA-F]{6}", value):
            wanted = list(bytes.fromhex(value[1:]))
        try:
            wanted = np.array(wanted.split() if isinstance(wanted, str) else wanted, float).ravel()
        except (TypeError, ValueError):
            wanted = np.zeros(0)
        tables: list[Any] = [self.rows, self.palette or []]
        if self.dtype == "uint16" and self.table.shape[1] == 3:  # colours are named by 8 bits
            tables.append(self.table >> 8)
        for rows in tables:
            for number, row in enumerate(rows):
                if len(wanted) in (len(row), 3) and np.allclose(row, wanted, 1e-6, 1e-7):
                    return number
        raise InputError(f"There is no phase {value}; the phases are {', '.join(self.names)}.")

    def array(self, labels: NDArray) -> LabelArray:
        """The values of `([D,] H, W)` phases, with their palette."""
        palette = None
        if self.palette is not None:
            palette = np.zeros((int(self.table.max()) + 1, 3), np.uint8)
            palette[self.table[:, 0]] = self.palette
        array = LabelArray(self.table[labels], palette, inverted=self.inverted, unit=self.unit)
        return replace(array, spacing=self.spacing_of(labels.ndim), place=self.place)

    def spacing_of(self, axes: int) -> tuple[float, ...] | None:
        """`spacing` for two or three axes. A depth that it lacks is like its finest."""
        return self.spacing and (min(self.spacing), *self.spacing)[-axes:]

    def stretched(self, stretch: Any) -> "PhaseValues":
        """The same for sites that are longer by those factors. Without a spacing, they were 1."""
        if np.allclose(stretch, 1, 1e-4):
            return self
        lengths = np.array(self.spacing_of(3) or (1, 1, 1)) * (stretch[-1], *stretch)[-3:]
        return replace(self, spacing=tuple(lengths.tolist()))

    def images(self, labels: Tensor) -> Tensor:
        """`(batch, channels, ...)` values of `(batch, ...)` phases, on their device if it can."""
        values = np.moveaxis(self.table[labels.cpu().numpy()], -1, 1)
        device = exact_side(labels.device) if self.dtype == "float64" else labels.device
        return torch.from_numpy(np.ascontiguousarray(values)).to(device)

    def labels(self, images: Tensor) -> Tensor:
        """`(batch, ...)` phases of `(batch, channels, ...)` values."""
        values, table = np.moveaxis(as_tensor(images, "images").cpu().numpy(), 1, -1), self.table
        labels = np.full(values.shape[:-1], len(self), np.uint8)
        for number, row in enumerate(table if values.shape[-1] == table.shape[1] else []):
            labels[(values == row).all(-1)] = number
        if labels.max() == len(self):
            raise InputError(
                f"The images must be (batch, {table.shape[1]}, [D,] H, W), and hold only the "
                f"phases' values: {', '.join(self.names)}."
            )
        return torch.from_numpy(labels).to(images.device if isinstance(images, Tensor) else "cpu")
