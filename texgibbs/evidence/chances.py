"""From maps of probabilities, in any of the ways that classifiers save them, to one tensor."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError, warn
from texgibbs.pictures.convert import as_tensor
from texgibbs.pictures.labels import LabelArray, PhaseValues, as_label_arrays, plain

SUM_TOLERANCE = 0.02  # 8-bit files are rounded
WHOLES = 1, 100, 255, 65535  # what may stand for certainty


def chances_of(given: Any, values: PhaseValues, usual: Tensor) -> tuple[Tensor, LabelArray]:
    """`(phases, [D,] H, W)` chances, and the first map with its spacing and its place.

    `given` is a map for each phase, one array that holds them all, or one map for two phases.
    That is taken for the phase whose `usual` fraction is nearer to its mean.
    """
    arrays = [_array(each) for each in (given if isinstance(given, list | tuple) else [given])]
    first, phases = arrays[0], len(values)
    if len(arrays) == 1 and (found := _parted(first, phases)):
        maps, first = found
    else:
        maps = [
            _numbers(replace(each, values=plain(each.values).values)).mean(-1) for each in arrays
        ]
    if len(maps) == 1 and phases == 2:
        whole = next((top for top in WHOLES if np.nanmax(maps[0]) <= 1.001 * top), WHOLES[-1])
        phase = int((usual.cpu() - float(np.nanmean(maps[0])) / whole).abs().argmin())
        warn(
            f"The one map is read as the chance of phase {values.names[phase]}, out of {whole}, "
            "since that fits the fractions best. Give a map for each phase to choose."
        )
        maps.insert(1 - phase, (whole - maps[0]).clip(0))
    if len(maps) != phases or len({each.shape for each in maps}) > 1:
        raise InputError(
            f"probabilities needs {phases} maps of one size, or one file with that many channels, "
            f"for the phases {', '.join(values.names)} in that order."
        )
    if abs((worst := _worst_sum(stack := np.stack(maps))) - 1) > SUM_TOLERANCE or (stack < 0).any():
        raise InputError(
            f"The probabilities must be at least 0 and sum to 1 at every site, but one sum is "
            f"{worst:.3g}; divide the maps by their sum."
        )
    if np.isnan(sums := stack.sum(0)).any():
        warn("Where the probabilities hold no data, their mean stands for them.")
    own = torch.from_numpy(stack / sums).movedim(0, -1)
    return own.where(own.isfinite(), own.flatten(0, -2).nanmean(0)).movedim(-1, 0), first


def _array(given: Any) -> LabelArray:
    if isinstance(given, np.ndarray | Tensor):
        values = as_tensor(given, "probabilities").cpu().float().numpy().squeeze()
        if values.ndim in (3, 4) and min(values.shape) <= 8:  # it may hold all the maps
            return LabelArray(values if values.shape[-1] <= 8 else values[..., None])
    array, *others = as_label_arrays(given)
    if others:
        raise InputError("probabilities holds a batch; give a list of maps.")
    return array


def _numbers(array: LabelArray) -> NDArray:
    numbers = array.values.astype(np.float32)
    return numbers if array.missing is None else np.where(array.missing[..., None], np.nan, numbers)


def _parted(array: LabelArray, phases: int) -> tuple[list[NDArray], LabelArray] | None:
    """The maps in an array that has an axis along which they sum to 1, if it has one."""
    numbers = _numbers(array)
    numbers = numbers[..., 0] if numbers.shape[-1] == 1 else numbers
    if phases < numbers.shape[-1] <= 4:  # with alpha, or a colour to spare
        numbers = numbers[..., :phases]
    for axis in np.flatnonzero(np.equal(numbers.shape, phases))[::-1] if numbers.ndim > 2 else ():
        if abs(_worst_sum(maps := np.moveaxis(numbers, axis, 0)) - 1) <= SUM_TOLERANCE:
            return list(maps), array
    return None


def _worst_sum(maps: NDArray) -> float:
    """The sum that is furthest from the whole, as a share of it."""
    if not len(sums := (sums := maps.sum(0))[np.isfinite(sums)]):
        return 0.0
    sums = sums / min(WHOLES, key=lambda top: abs(np.median(sums) / top - 1))
    return float(sums[np.abs(sums - 1).argmax()])
