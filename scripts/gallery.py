"""Draws the pictures of the README and the docs."""

import sys
from pathlib import Path

import torch

import texgibbs
from texgibbs.app.figures import figure, show
from texgibbs.io.images import COLOUR_EXAMPLES, EXAMPLES
from texgibbs.perception.stimuli import MICROPATTERNS, micropattern_field

FOLDER = Path(__file__).parents[1] / "docs" / "images"
METHODS = {"spectral": texgibbs.fit_spectral, "frame": texgibbs.fit_frame, "csa": texgibbs.fit_csa}


def textures() -> None:
    with figure(FOLDER / "textures.jpg", 10.4, 8.2) as drawn:
        panels = drawn.subplots(2, 4, height_ratios=(1, 2)).T
        for name, (above, below) in zip((*EXAMPLES, *COLOUR_EXAMPLES), panels, strict=True):
            exemplar, generator = texgibbs.example_image(name), torch.Generator().manual_seed(0)
            made = texgibbs.fit_spectral(exemplar, size=(512, 256), generator=generator).images
            show(above, exemplar, name)
            show(below, made, "synthesised")


def methods() -> None:
    with figure(FOLDER / "methods.jpg", 8.4, 6.4) as drawn:
        for name, row in zip(EXAMPLES, drawn.subplots(3, 4), strict=True):
            exemplar = texgibbs.example_image(name)[..., :160, 48:208]
            show(row[0], exemplar, f"{name} (exemplar)")
            for axes, (method, fit) in zip(row[1:], METHODS.items(), strict=True):
                image = fit(exemplar, size=128, generator=torch.Generator().manual_seed(0)).images
                show(
                    axes, image.repeat(1, 1, 2, 2)[..., :160, :160], method
                )  # wraps, to show no seam


def micropatterns() -> None:
    with figure(FOLDER / "micropatterns.png", 10, 1.1) as drawn:
        for axes, name in zip(drawn.subplots(1, len(MICROPATTERNS)), MICROPATTERNS, strict=True):
            show(axes, micropattern_field(name, 15, spacing=15, jitter=0), name)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (textures, micropatterns, methods)}
    for name in sys.argv[1:] or parts:
        parts[name]()
