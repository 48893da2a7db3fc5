"""Draws the pictures of the README and the docs."""

import sys
from collections.abc import Callable
from pathlib import Path

import torch
from PIL import Image
from runs import folder_of

import texgibbs
from texgibbs.app.reports.figures import SYNTHESISED, figure, show
from texgibbs.app.reports.phase_figures import Measured, show_structures
from texgibbs.io.images import COLOUR_EXAMPLES, EXAMPLES
from texgibbs.perception.stimuli import MICROPATTERNS, micropattern_field
from texgibbs.phases import overlapping_spheres

FOLDER = Path(__file__).parents[1] / "docs" / "images"
METHODS: dict[str, Callable[..., texgibbs.Synthesis]] = {
    "spectral": texgibbs.fit_spectral,
    "frame": texgibbs.fit_frame,
    "csa": texgibbs.fit_csa,
}
REPORTS = {
    "csa": "csa example=grass",
    "sketch": "sketch example=brick",
    "design": "design",
    "discriminate": "discriminate",
    "segment": "segment",
    "classify": "classify",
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
    sides = [Measured(name, [labels], [], [], None) for name, labels in given.items()]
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


def overview() -> None:
    """The README's picture: a colour photograph's model, and a default sample of it."""
    run = folder_of("example=tissue")
    model = texgibbs.load_model(run / "model.pt")
    sample = model.sample(256, colour=True, generator=torch.Generator().manual_seed(0))
    curves = model.curves(sample)[3:][:25]
    with figure(FOLDER / "overview.jpg", 11, 3.1) as drawn:
        areas = drawn.subfigures(1, 4, wspace=0.03)
        titles = "exemplar", "learned filters", "their potentials", "a sample, by Gibbs sweeps"
        for area, title in zip(areas, titles, strict=True):
            area.suptitle(title, fontsize=12)
        show(areas[0].subplots(), texgibbs.example_image("tissue"), "")
        show(areas[3].subplots(), sample, "")
        grids = (area.subplots(5, 5).flat for area in areas[1:3])
        for curve, taps, potentials in zip(curves, *grids, strict=True):
            peak = float(curve.kernel.abs().max())
            taps.imshow(curve.kernel[0], "RdBu_r", vmin=-peak, vmax=peak)
            potentials.plot(curve.potentials, color=SYNTHESISED)
            taps.set_axis_off()
            potentials.set_axis_off()


def reports() -> None:
    """The report.png of each method's command."""
    for name, words in REPORTS.items():
        with Image.open(folder_of(f"experiment={words}") / "report.png") as report:
            report.thumbnail((1100, 1100), Image.Resampling.LANCZOS)
            report.convert("RGB").save(FOLDER / f"{name}.jpg", quality=82)


def blend() -> None:
    runs = (folder_of(f"experiment=csa example={name}") for name in ("grass", "fabric"))
    models = [texgibbs.load_model(each / "model.pt") for each in runs]
    ramp = torch.linspace(-0.5, 1.5, 512).clamp(0, 1).expand(128, -1)
    made = texgibbs.blend(*models, ramp, generator=torch.Generator().manual_seed(0))
    texgibbs.write_image(made, FOLDER / "blend.jpg")


if __name__ == "__main__":
    parts = overview, textures, phases, wells, micropatterns, methods, reports, blend
    for name in sys.argv[1:] or [part.__name__ for part in parts]:
        {part.__name__: part for part in parts}[name]()
