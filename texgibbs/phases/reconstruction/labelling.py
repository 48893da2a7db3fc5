"""From the values in some pictures to numbered phases."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from texgibbs.errors import InputError, require_count, warn
from texgibbs.models.patterns import MAX_PHASES
from texgibbs.phases.reconstruction.recovery import (
    has_smoothed_edges,
    recovered,
    split,
    thin_layers,
)
from texgibbs.pictures.greys import label_values
from texgibbs.pictures.labels import LabelArray, PhaseValues
from texgibbs.pictures.masks import filled
from texgibbs.pictures.objects import from_object_ids


def labelled(
    arrays: Sequence[LabelArray], levels: int | None, hole: NDArray | None
) -> tuple[list[NDArray], PhaseValues]:
    """Each array's uint8 phases, and their values.

    Missing sites, and the first array's `hole`, take the phase of the nearest other site.
    """
    arrays = [arrays[0].without(hole), *arrays[1:]]
    if not all(np.array_equal(each.palette, arrays[0].palette) for each in arrays):  # type: ignore[arg-type]
        arrays = [each.in_colour() for each in arrays]
    channels = max(each.values.shape[-1] for each in arrays)
    dtype, pictures = np.result_type(*(each.values for each in arrays)), []
    for each in arrays:
        if each.missing is not None and each.missing.all():
            raise InputError("Nothing is left of an exemplar; check ignore and its missing values.")
        values = each.values if each.missing is None else filled(each.values, each.missing)
        pictures.append(np.broadcast_to(values, (*values.shape[:-1], channels)).astype(dtype))
    if not all(np.isfinite(each).all() for each in pictures):
        raise InputError(
            "The picture of phases holds NaNs; hide them with a mask, or replace them."
        )
    levels = levels if levels is None else require_count("levels", levels, 2, MAX_PHASES)

    found = [label_values(each, MAX_PHASES) for each in pictures]
    exact = [each for each in found if each is not None]
    if len(exact) == len(found) and _are_phases(exact, levels):
        table = _shared([each for _, each in exact], arrays[0].frames)
        labels = [_renumbered(*each, table) for each in exact]
    elif all(objects := [from_object_ids(each) for each in pictures]):
        return _of_objects([each for each in objects if each], levels)
    else:
        labels, table = _estimated(pictures, levels)
    palette, name = arrays[0].palette, dtype.newbyteorder("=").name
    colours = None if palette is None else palette[table[:, 0]].tolist()
    return labels, PhaseValues(table.tolist(), name, colours, arrays[0].inverted)


def _are_phases(found: list[tuple[NDArray, NDArray]], levels: int | None) -> bool:
    most = max(len(table) for _, table in found)
    if levels is not None and most < levels:
        raise InputError(f"The picture has only {most} values; leave out levels={levels}.")
    if levels is None and any(has_smoothed_edges(*each) for each in found):
        thin = max(thin_layers(*each) for each in found)
        warn(
            f"{thin} of the {most} values occur only as thin layers between others, and are kept "
            f"as phases. If they are smoothed edges, give levels={most - thin}."
        )
    return levels in (None, most)


def _of_objects(
    objects: list[tuple[NDArray, str]], levels: int | None
) -> tuple[list[NDArray], PhaseValues]:
    what, meaning = "The picture gives each object a number of its own", objects[0][1]
    if levels != 2:
        raise InputError(f"{what}; levels=2 reads it as {meaning}.")
    warn(f"{what}. It is read as {meaning}, with the values 0 and 255.")
    return [labels for labels, _ in objects], PhaseValues([[0], [255]], "uint8")


def _renumbered(labels: NDArray, own: NDArray, table: NDArray) -> NDArray:
    return (
        labels
        if len(own) == len(table)
        else (own[:, None] == table).all(2).argmax(1).astype(np.uint8)[labels]
    )


def _shared(tables: list[NDArray], one_stack: bool = False) -> NDArray:
    """The values that all sections have. A slice of one stack may lack some."""
    tables = [np.unique(np.concatenate(tables), axis=0)] if one_stack else tables
    names = [", ".join(PhaseValues(t.tolist(), t.dtype.name).names) for t in tables]
    for index, table in enumerate(tables):
        if not np.array_equal(table, tables[0]):
            raise InputError(
                f"The sections have different phases: the first has {names[0]}, and number "
                f"{index + 1} has {names[index]}. Give each the same values."
            )
    if len(tables[0]) < 2:
        raise InputError(
            f"The picture has the one value {names[0]}; give one of several phases. If its outside "
            "has the value of a phase, give ignore a mask, or ignore=border."
        )
    return tables[0]


def _estimated(pictures: list[NDArray], levels: int | None) -> tuple[list[NDArray], NDArray]:
    result = recovered(pictures, levels)
    what = "The picture has smoothed edges or JPEG noise; its phases are recovered as"
    if result is None and levels is not None:
        result, what = split(pictures, levels), "The picture is split into phases with the values"
    if result is None:
        raise InputError(
            f"The picture has more than {MAX_PHASES} values, and they are not noisy labels. "
            "Segment it first, split it with levels=2 or the like, or use experiment=spectral."
        )
    labels, table = result
    _shared([table[np.unique(each)] for each in labels])
    names = PhaseValues(table.tolist(), table.dtype.name).names
    warn(f"{what} {', '.join(names)}.")
    return labels, table
