"""Named filter banks, and filters by name."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from torch import nn

from texgibbs.errors import InputError
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.kernels import (
    Filter,
    box,
    circle,
    cross,
    difference,
    gabor_cosine,
    gabor_sine,
    intensity,
    laplacian_of_gaussian,
    local_mean,
    signal_analyser,
    spectrum_analyser,
)

Filters = str | FilterBank | nn.Conv2d | Mapping[str, Any] | Iterable[Any]

ANGLES = range(0, 180, 30)
FINEST_SCALE = 2**-0.5


def _frame() -> list[Filter]:
    """Zhu, Wu and Mumford (1998), §4.1."""
    waves = [(period, angle) for period in range(2, 13, 2) for angle in ANGLES]
    return [
        intensity(),
        *(laplacian_of_gaussian(scale) for scale in (FINEST_SCALE, 1, 2, 3, 4, 5, 6)),
        *(gabor_cosine(*wave) for wave in waves),
        *(gabor_sine(*wave) for wave in waves if wave not in ((2, 0), (2, 90))),
        *(spectrum_analyser(*wave) for wave in waves),
    ]


def _fur() -> list[Filter]:
    """The six filters of Zhu, Wu and Mumford (1998), Figure 6."""
    waves = (6, 120), (2, 30), (12, 60), (10, 120)
    return [laplacian_of_gaussian(1), *(gabor_cosine(*wave) for wave in waves), intensity()]


def _liu_wang() -> list[Filter]:
    """The 47 filters of Liu and Wang (2002), §2.3."""
    waves = [gabor_cosine(period, angle) for period in range(2, 15, 2) for angle in ANGLES]
    return _discrimination() + waves


def _discrimination() -> list[Filter]:
    """The five filters of Liu and Wang (2002), §3."""
    blobs = [laplacian_of_gaussian(scale) for scale in (FINEST_SCALE, 1, 2)]
    return [difference("x", 2), difference("y", 2), *blobs]


def _analysis() -> list[Filter]:
    """Small windows keep borders sharp, and analysers give a region an even response."""
    return [
        intensity(),
        *(difference(axis, order) for axis in "xy" for order in (1, 2)),
        *(laplacian_of_gaussian(scale) for scale in (FINEST_SCALE, 1.5, 3)),
        *(
            spectrum_analyser(period, angle)
            for period in (2.5, 4, 7)
            for angle in range(0, 180, 45)
        ),
    ]


def _signal() -> list[Filter]:
    """Filters one row high."""
    return [
        intensity(),
        *(difference("x", order) for order in (1, 2)),
        *(box(length) for length in (2, 3, 4, 6, 8, 12, 16)),
        *(signal_analyser(period) for period in (3, 4, 6, 8, 11, 16, 23, 32)),
    ]


PRESETS: dict[str, Callable[[], list[Filter]]] = {
    "frame": _frame,
    "fur": _fur,
    "liu_wang": _liu_wang,
    "discrimination": _discrimination,
    "analysis": _analysis,
    "signal": _signal,
}

FORMULAS: dict[str, Callable[..., Filter]] = {
    "intensity": intensity,
    "Dx": lambda: difference("x"),
    "Dy": lambda: difference("y"),
    "Dxx": lambda: difference("x", 2),
    "Dyy": lambda: difference("y", 2),
    "LoG": laplacian_of_gaussian,
    "Gcos": gabor_cosine,
    "Gsin": gabor_sine,
    "SP": lambda *given: (signal_analyser if len(given) == 1 else spectrum_analyser)(*given),
    "box": box,
    "mean": local_mean,
    "circle": circle,
    "cross": cross,
}


def fitting(preset: Filters, fits: Callable[[Sequence[int]], bool]) -> FilterBank:
    """The preset's filters whose window `fits`; if none does, all, for the error that follows."""
    bank = filter_bank(preset)
    kept = [index for index, kernel in enumerate(bank.kernels) if fits(kernel.shape[1:])]
    return bank.subset(kept) if kept else bank


def filter_bank(filters: Filters) -> FilterBank:
    """Build a bank from names, kernels or both.

    Args:
        filters: A preset's name, a filter's name, anything that `FilterBank` takes, or a list that
            mixes them. docs/configuration.md lists the names.

    Returns:
        The bank; `filters` itself if it is one.

    Raises:
        InputError: A name is unknown, or a kernel is malformed.

    Examples:
        >>> filter_bank(["fur", "SP(8,90)", [[1, -1]]]).names[-3:]
        ['intensity', 'SP(8,90)', 'kernel 7']
    """
    if isinstance(filters, FilterBank):
        return filters
    if isinstance(filters, str):
        return FilterBank(_named(filters))
    if isinstance(filters, nn.Module | Mapping):
        return FilterBank(filters)
    if not isinstance(filters, Iterable):
        raise InputError(f"filters is {filters!r}; give a preset's name or a list of filters.")
    groups = [_named(each) if isinstance(each, str) else [each] for each in filters]
    return FilterBank(each for group in groups for each in group)


def _named(name: str) -> list[Filter]:
    if name in PRESETS:
        return PRESETS[name]()
    match = re.fullmatch(r"(\w+)(?:\((.*)\))?", name.strip())
    try:
        if match:
            numbers = [float(number) for number in match[2].split(",")] if match[2] else []
            return [FORMULAS[match[1]](*numbers)]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"There is no filter or preset {name!r}. The presets are {', '.join(PRESETS)}; the filters "
        "are intensity, Dx, Dy, Dxx, Dyy, box(N), mean(N), circle(R), cross(R), LoG(T), SP(T), "
        "and Gcos, Gsin and SP(T,angle)."
    )
