"""The one exception for mistakes that the caller can put right, and checks that raise it."""

import inspect
import traceback
import warnings
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher, get_close_matches
from itertools import takewhile


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class InputNote(UserWarning):
    """The input was usable, but not quite as given. The message says what was done."""


def warn(message: str) -> None:
    """Give an `InputNote`, at the line that called into texgibbs."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    inside = takewhile(
        lambda each: each.f_globals.get("__name__", "").startswith("texgibbs"), frames
    )
    warnings.warn(message, InputNote, stacklevel=len(list(inside)) + 1)


def require_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` if it is a whole number in the range, and raise an `InputError` if not."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    number = value.__index__() if whole else least - 1  # type: ignore[attr-defined]
    if number < least or (most is not None and number > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} is {value!r}; give a whole number {span}.")
    return number


def require_axis(axis: object, axes: int) -> int:
    """Return the number of one of that many `axes`, which may count from the end."""
    return require_count("axis", axis, -axes, axes - 1) % axes


def require_positive(name: str, value: object) -> float:
    """Return `value` if it is a finite number above zero, and raise an `InputError` if not."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e300:
        raise InputError(f"{name} is {value!r}; give a number above zero.")
    return float(value)


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else value  # NumPy's or torch's numbers


def require_size(size: object, name: str = "size") -> tuple[int, int]:
    """Return `size` as (height, width). One number stands for a square."""
    size = _plain(size)
    sides = list(size) if isinstance(size, list | tuple) else [size, size]
    if len(sides) != 2:
        raise InputError(f"{name} is {size!r}; give a height and a width, as in [64,96].")
    height, width = (require_count(f"A side of {name}", side) for side in sides)
    return height, width


def require_sides(size: object, axes: int) -> tuple[int, ...]:
    """`size` as two or three sides. One number stands for `axes` equal ones."""
    sides = list(size) if isinstance(size, list | tuple) else [size] * axes
    if len(sides) not in (2, 3):
        raise InputError(f"size is {size!r}; give [H,W] for a picture, or [D,H,W] for a volume.")
    return tuple(require_count("A side of size", side, 2) for side in sides)


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, and raise an `InputError` if not."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} is {value!r}; choose {', '.join(choices)}.{guess(value, choices)}"
        )
    return value


def guess(word: object, known: Iterable[str]) -> str:
    """A question that offers the nearest right spelling, to end a message with; or nothing."""
    typed = str(word).lower()

    def likeness(name: str) -> float:  # a slip of the finger hardly changes the length
        return SequenceMatcher(None, typed, name).ratio() - 0.04 * abs(len(name) - len(typed))

    near = get_close_matches(typed, list(known))
    return f" Did you mean {max(near, key=likeness)}?" if near else ""
