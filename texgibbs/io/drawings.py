"""Linelets as pictures and as SVG. Both take `(n, 4)` rows of y, x, length and degrees."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from PIL import Image, ImageDraw
from torch import Tensor

DOT = 1.2  # the radius of a blob's mark
FINE = 3  # drawing is this many times finer than the picture, which smooths the lines


def draw_linelets(linelets: Tensor, size: tuple[int, int], periodic: bool) -> Tensor:
    """`(1, 1, H, W)`: black lines on white."""
    picture = Image.new("L", (size[1] * FINE, size[0] * FINE), 255)
    pen = ImageDraw.Draw(picture)
    for x0, y0, x1, y1 in _ends(linelets, size, periodic):
        if (x0, y0) == (x1, y1):
            pen.ellipse([FINE * each for each in (x0 - DOT, y0 - DOT, x0 + DOT, y0 + DOT)], 0)
        else:
            pen.line([FINE * each for each in (x0, y0, x1, y1)], 0, FINE)
    return torch.from_numpy(np.asarray(picture.reduce(FINE)) / np.float32(255))[None, None]


def linelets_svg(linelets: Tensor, size: tuple[int, int], periodic: bool) -> str:
    """The same drawing as the text of an SVG file."""
    marks = [
        f'<circle cx="{x0:.2f}" cy="{y0:.2f}" r="{DOT}" stroke="none"/>'
        if (x0, y0) == (x1, y1)
        else f'<line x1="{x0:.2f}" y1="{y0:.2f}" x2="{x1:.2f}" y2="{y1:.2f}"/>'
        for x0, y0, x1, y1 in _ends(linelets, size, periodic)
    ]
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size[1]} {size[0]}" stroke="black">'
    )
    paper = '<rect width="100%" height="100%" fill="white" stroke="none"/>'
    return "\n".join([head, paper, *marks, "</svg>\n"])


def _ends(linelets: Tensor, size: tuple[int, int], periodic: bool) -> Iterator[tuple[float, ...]]:
    turns = (-1, 0, 1) if periodic else (0,)
    for y, x, length, degrees in linelets.tolist():
        dy, dx = (length / 2 * part(math.radians(degrees)) for part in (math.sin, math.cos))
        for row in (y + 0.5 + turn * size[0] for turn in turns):
            for column in (x + 0.5 + turn * size[1] for turn in turns):
                if (
                    -abs(dy) - 1 < row < size[0] + abs(dy) + 1
                    and -abs(dx) - 1 < column < size[1] + abs(dx) + 1
                ):
                    yield column - dx, row - dy, column + dx, row + dy
