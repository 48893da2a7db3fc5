"""The lengths of sites, and their units."""

from texgibbs.errors import InputError, require_choice, require_positive

METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12}
METRES |= {"Å": 1e-10, "å": 1e-10, "inch": 0.0254, "ft": 0.3048}


def unit_ratio(unit: str, other: str) -> float:
    """The length of `unit` in the `other`; 1 if either is unknown."""
    return METRES[unit] / METRES[other] if {unit, other} <= METRES.keys() else 1.0


def checked_unit(spacing: tuple[float, ...] | None, unit: str | None) -> str:
    """The `unit` of a given `spacing`, or nothing. A TIFF's fractions bound the spacing."""
    if spacing and not 1e-9 <= min(spacing) <= max(spacing) <= 1e9:
        raise InputError(f"spacing is {spacing[-1]:g}; give it in another unit, as in unit=nm.")
    return "" if unit is None else require_choice("unit", unit, METRES)


def as_lengths(name: str, given: object, axes: int) -> tuple[float, ...]:
    """A length for each of `axes`, from one for all or from a list."""
    lengths = list(given) if isinstance(given, list | tuple) else [given] * axes
    if len(lengths) != axes:
        order = ",".join("zyx"[-axes:])
        raise InputError(f"{name} is {given!r}; give one number, or one for each of [{order}].")
    return tuple(require_positive(name, each) for each in lengths)
