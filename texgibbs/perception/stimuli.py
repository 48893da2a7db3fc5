"""Micropattern stimuli for texture discrimination. docs/perception.md shows how each is drawn."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from PIL import Image, ImageDraw
from skimage import draw
from torch import Tensor

from texgibbs.devices import CPU
from texgibbs.errors import (
    InputError,
    require_choice,
    require_count,
    require_positive,
    require_size,
)
from texgibbs.modes import entry_point
from texgibbs.randomness import or_fresh, uniform

Stroke = Sequence[tuple[float, float]]
Pattern = str | Sequence[Stroke]


def _arc(x: float, y: float, radius: float, first: float, last: float) -> list[tuple[float, float]]:
    turns = [math.radians(first + (last - first) * step / 16) for step in range(17)]
    return [(x + radius * math.cos(turn), y + radius * math.sin(turn)) for turn in turns]


def _with_hooks(strokes: list[Stroke]) -> list[Stroke]:
    """A little L at both ends of each stroke."""
    ends = [end for stroke in strokes for end in (stroke[0], stroke[-1])]
    return [*strokes, *([(x, y - 0.6), (x, y), (x + 0.6, y)] for x, y in ends)]


_R: list[Stroke] = [
    [(-0.6, 1), (-0.6, -1), *_arc(0.1, -0.5, 0.5, -90, 90), (-0.6, 0)],
    [(0, 0), (0.6, 1)],
]
_L: list[Stroke] = [[(-1, -1), (-1, 1)], [(-1, 1), (1, 1)]]
_M: list[Stroke] = [[(-1, -1), (-1, 1)], [(-1, -1), (1, 1)]]

# Polylines in the square from −1 to 1, with x to the right and y downward.
MICROPATTERNS: dict[str, list[Stroke]] = {
    "plus": [[(-1, 0), (1, 0)], [(0, -1), (0, 1)]],
    "circle": [_arc(0, 0, 1, 0, 360)],
    "square": [[(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5)]],
    "L": _L,
    "T": [[(-1, -1), (1, -1)], [(0, -1), (0, 1)]],
    "X": [[(-0.707, -0.707), (0.707, 0.707)], [(-0.707, 0.707), (0.707, -0.707)]],
    "M": _M,
    "triangle": [[(-0.8, -0.8), (-0.8, 0.8), (0.8, 0.8), (-0.8, -0.8)]],
    "arrow": [[(-0.8, -0.8), (-0.8, 0.8), (0.8, 0.8)], [(-0.8, 0.8), (0.8, -0.8)]],
    "L_L": _with_hooks(_L),
    "M_L": _with_hooks(_M),
    "R": _R,
    "mirrored R": [[(-x, y) for x, y in stroke] for stroke in _R],
}


@entry_point
def micropattern_field(
    pattern: Pattern,
    size: int | tuple[int, int] = 154,
    *,
    element: int = 9,
    spacing: int = 14,
    jitter: int = 1,
    rotation: float = 0.0,
    layout: str = "grid",
    generator: torch.Generator | None = None,
) -> Tensor:
    """Draw copies of one element as black, one-pixel strokes on white, on a torus.

    Args:
        pattern: A name in `MICROPATTERNS`, or polylines in the square from −1 to 1.
        size: `(H, W)`, or the side of a square.
        element: The pixels that an element spans.
        spacing: The side of a grid's cell, or the least distance of scattered elements.
        jitter: The most pixels by which an element leaves its cell's centre.
        rotation: The most degrees by which it is turned, either way.
        layout: `grid` or `scattered`.
        generator: The source of randomness.

    Returns:
        `(1, 1, H, W)`.

    Raises:
        InputError: A pattern is unknown or malformed, or a number is out of range.
    """
    generator, (height, width) = or_fresh(generator), require_size(size)
    strokes = _strokes(pattern)
    if rotation != 0:
        require_positive("rotation", rotation)
    require_count("element", element, 2)
    require_count("spacing", spacing, 1, min(height, width))
    if require_choice("layout", layout, ("grid", "scattered")) == "grid":
        lines = (torch.arange(spacing // 2, side, spacing) for side in (height, width))
        centres = torch.cartesian_prod(*lines)
        moves = _uniform(generator, *centres.shape) * (2 * require_count("jitter", jitter, 0) + 1)
        centres = centres + moves.long() - jitter
    else:
        centres = _scattered(height, width, spacing, generator)
    turns = (2 * _uniform(generator, len(centres)) - 1) * math.radians(rotation)
    cos, sin = turns.cos(), turns.sin()
    to_pixels = torch.stack([sin, cos, cos, -sin], 1).view(-1, 2, 2) * (element - 1) / 2
    paper = Image.new("1", (3 * width, 3 * height))  # the torus and its neighbours
    pen = ImageDraw.Draw(paper)
    for stroke in strokes:
        points = (
            (stroke @ to_pixels).round().long() + centres[:, None] + torch.tensor([height, width])
        )
        for line in points.flip(2).flatten(1).tolist():
            pen.line(line if len(line) > 2 else 2 * line, 1)
    inked = np.asarray(paper).reshape(3, height, 3, width).any((0, 2))
    return torch.from_numpy(~inked).float()[None, None]


@entry_point
def texture_pair(
    left: Pattern, right: Pattern, size: int | tuple[int, int] = (154, 168), **options: Any
) -> Tensor:
    """Draw two fields side by side.

    Args:
        left: A pattern.
        right: Another.
        size: `(H, W)`, or the side of a square.
        **options: Those of `micropattern_field`.

    Returns:
        `(1, 1, H, W)`.

    Raises:
        InputError: A pattern is unknown or malformed, or a number is out of range.
    """
    height, width = require_size(size)
    parts = (left, width // 2), (right, width - width // 2)
    return torch.cat(
        [micropattern_field(each, (height, side), **options) for each, side in parts], 3
    )


@entry_point
def figure_on_ground(
    figure: Pattern, ground: Pattern, size: int | tuple[int, int] = (154, 252), **options: Any
) -> Tensor:
    """Draw a band of one field between two of another.

    Args:
        figure: The pattern of the middle third of the columns.
        ground: The pattern of the rest.
        size: `(H, W)`, or the side of a square.
        **options: Those of `micropattern_field`.

    Returns:
        `(1, 1, H, W)`.

    Raises:
        InputError: A pattern is unknown or malformed, or a number is out of range.
    """
    height, width = require_size(size)
    parts = (ground, width // 3), (figure, width - 2 * (width // 3)), (ground, width // 3)
    return torch.cat(
        [micropattern_field(each, (height, side), **options) for each, side in parts], 3
    )


def _strokes(pattern: Pattern) -> list[Tensor]:
    if isinstance(pattern, str):
        pattern = MICROPATTERNS[require_choice("pattern", pattern, MICROPATTERNS)]
    try:
        strokes = [
            torch.tensor([(x, y) for x, y in stroke], dtype=torch.float32) for stroke in pattern
        ]
    except (TypeError, ValueError):
        strokes = []
    if not strokes or not all(len(each) and each.isfinite().all() for each in strokes):
        raise InputError("A pattern is a name, or a list of polylines such as [[(-1, 0), (1, 0)]].")
    return strokes


def _uniform(generator: torch.Generator, *shape: int) -> Tensor:
    return uniform(shape, generator, CPU)


def _scattered(height: int, width: int, spacing: int, generator: torch.Generator) -> Tensor:
    """Random places in turn, each kept unless an earlier one is too near."""
    sides, free, kept = (
        torch.tensor([height, width]),
        torch.ones(height, width, dtype=torch.bool),
        [],
    )
    ys, xs = draw.disk((0, 0), spacing)
    for y, x in (_uniform(generator, 4 * height * width // spacing**2, 2) * sides).long().tolist():
        if free[y, x]:
            kept.append((y, x))
            free[(y + ys) % height, (x + xs) % width] = False
    return torch.tensor(kept)
