"""Draws the pictures of the README and the docs."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch

import texgibbs
from texgibbs.app.figures import SYNTHESISED, figure, show
from texgibbs.app.phase_figures import Side, show_structures
from texgibbs.io.images import COLOUR_EXAMPLES, EXAMPLES
from texgibbs.perception.stimuli import MICROPATTERNS, micropattern_field
from texgibbs.phases import overlapping_spheres

FOLDER = Path(__file__).parents[1] / "docs" / "images"
MARGINALS = partial(texgibbs.fit_spectral, joint=False)
METHODS: dict[str, Callable[..., texgibbs.Synthesis]] = {
    "spectral": MARGINALS,
    "frame": texgibbs.fit_frame,
    "csa": texgibbs.fit_csa,
}


def textures() -> None:
    with figure(FOLDER / "textures.jpg", 10.4, 8.2) as drawn:
        panels = drawn.subplots(2, 4, height_ratios=(1, 2)).T
        for name, (above, below) in zip((*EXAMPLES, *COLOUR_EXAMPLES), panels, strict=True):
            exemplar, generator = texgibbs.example_image(name), torch.Generator().manual_seed(0)
            made = texgibbs.fit_spectral(exemplar, size=(512, 256), generator=generator).images
            show(above, exemplar, name)
            show(below, made, "synthesised")


def phases() -> None:
    generator = torch.Generator().manual_seed(0)
    section = overlapping_spheres((1, 384, 384), generator=generator)[0].numpy()
    result = texgibbs.fit_phases(section, size=(128, 128, 128), generator=generator)
    given = {"exemplar": section, "synthesis": result.images[0, 0].numpy()}
    sides = [Side(name, [labels], [], None) for name, labels in given.items()]
    with figure(FOLDER / "phases.png", 10.4, 2.5) as drawn:
        show_structures(drawn, sides, result.model.values.colours)


def wells() -> None:
    generator = torch.Generator().manual_seed(0)
    section, truth = (overlapping_spheres((1, n, n), 8, 0.5, generator)[0] for n in (256, 96))
    places = torch.randint(96, (40, 2), generator=generator)
    known = torch.cat([places, truth[*places.T, None]], 1)
    made = texgibbs.fit_phases(
        section, size=96, known=known, samples=20, generator=generator
    ).images
    pictures = {
        "one sample": made[:1],
        "another": made[1:2],
        "probability": made.float().mean(0, True),
    }
    with figure(FOLDER / "wells.png", 7.8, 2.8) as drawn:
        for axes, (title, image) in zip(drawn.subplots(1, 3), pictures.items(), strict=True):
            show(axes, image.float(), title)
            colours = ["white" if phase else "black" for phase in known[:, 2]]
            axes.scatter(places[:, 1], places[:, 0], 16, colours, edgecolors=SYNTHESISED)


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
    parts = {part.__name__: part for part in (textures, phases, wells, micropatterns, methods)}
    for name in sys.argv[1:] or parts:
        parts[name]()
