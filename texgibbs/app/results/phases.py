"""The files, figures and closing lines of a run that makes phases."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from texgibbs.app.reports.notes import note
from texgibbs.app.reports.phase_figures import (
    Measured,
    measurement_pictures,
    phase_report,
    table,
)
from texgibbs.app.reports.transport import FROM_SECTIONS, Transport
from texgibbs.app.results.writer import Writer, numbered
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError, require_count
from texgibbs.evidence.measurements import Measurements
from texgibbs.io.labels import PNG_TYPES, narrowed
from texgibbs.io.tables import write_table
from texgibbs.learning import Synthesis
from texgibbs.phases import Descriptors, describe, fraction_error, size_distribution
from texgibbs.phases.descriptors.comparison import middle
from texgibbs.phases.descriptors.paths import Path
from texgibbs.pictures.labels import LabelArray, PhaseValues
from texgibbs.pictures.masks import whole_part
from texgibbs.workers import workers

MIN_WRAPPING_SIDE, LENGTHS_TO_WRAP = 16, 3  # sites, and correlation lengths
MAX_DESCRIBED, MAX_SIZED = 2**24, 2**19  # sites; beyond, a central block is measured
LARGE_ERROR = 0.05  # of a fraction, relative


def check_keys(job: Job) -> None:
    """Name a mistake in the keys that only the results need, before any work."""
    Writer(job, arrays=True, surfaces=True)
    if job.settings.permeability and job.settings.pores is None:
        raise InputError(
            "permeability needs the phase that the fluid fills; give pores=0 or the like."
        )
    if job.settings.pores is not None:
        require_count("pores", job.settings.pores, 0)


def save_phases(job: Job, result: Synthesis) -> Outcome:
    """Write the samples, the model and the report, and measure the first sample."""
    model, measured = result.model, result.figures.get("measured", Measurements())
    values = replace(model.values.stretched(measured.stretch), place=result.figures.get("place"))
    (writer := Writer(job, arrays=True, surfaces=True)).model(model)
    samples = model.labels(result.images).cpu().numpy()
    exemplars = [each.cpu().numpy() for each in result.figures["exemplars"]]
    holes = [each if each is None else each.cpu().numpy() for each in result.figures["holes"]]
    _write_samples(
        writer, values, samples, [whole_part(*e) for e in zip(exemplars[:1], holes, strict=False)]
    )

    pores = job.settings.pores
    if pores is not None and pores >= len(values):
        note(f"There is no phase number {pores}, so no tortuosity is measured; count from 0.")
    if (outside := measured.outside_of([slice(None)] * (samples.ndim - 1))) is not None:
        marked = outside.view(np.uint8)[..., None] * np.uint8(255)
        writer.array(
            "outside.tif",
            LabelArray(marked, spacing=values.spacing_of(outside.ndim), unit=values.unit),
        )
    writer.surfaces(samples, values, outside)
    if job.settings.permeability and samples.ndim == 3:
        note("A picture has no permeability; give size three sides.")
    sides = [_measured(job, "exemplar", exemplars, holes, model.values)] if exemplars else []
    path = result.figures.get("path")
    sides.append(_measured(job, "synthesis", [samples[0]], [outside], values, path))
    if measured:
        row = measurement_pictures(measured, samples)
    else:
        row = job.monitor.scales.pictures
        _note_thin_sides(samples.shape[1:], sides[0].descriptors)
    phase_report(job.outputs.path("report.png"), sides, values, row)
    _write_curves(job, sides, values)

    metrics = {
        "phases": values.names,
        "spacing": values.spacing_of(samples.ndim - 1),
        "unit": values.unit,
        **{side.name: side.figures(values.unit) for side in sides},
    }
    size, order = "×".join(map(str, samples.shape[1:])), " and the ".join(s.name for s in sides)
    if spacing := values.spacing_of(samples.ndim - 1):
        size += (
            f", in sites of {'×'.join(f'{each:.6g}' for each in spacing)} {values.unit}".rstrip()
        )
    lines = [f"Size {size}. Figures of the {order}:"]
    (_, *header), *rows = table(sides, values)
    for name, *cells in rows:
        named = [f"{key} {cell}" for key, cell in zip(header, cells, strict=True) if cell]
        lines.append(f"  phase {name}: {'; '.join(named)}")
    if exemplars:
        metrics["exemplar"]["fraction_error"], more = _fraction_errors(exemplars, holes, sides[0])
        lines += more[: 1 if measured or job.settings.fractions else 2]
    for side in sides:
        lines += side.transport.lines(side.name, values.unit) if side.transport else []
        if side.transport and side.transport.fragile:
            note(
                f"Phase {values.names[side.transport.phase]} of the {side.name} is near to "
                "losing its path. Its transport hangs on a few throats, and may be far off."
            )
    if (transport := sides[-1].transport) and model.scales[-1].cubes is None and not measured.scan:
        lines.append(FROM_SECTIONS)
        if transport.tortuosity == math.inf and not transport.fragile:
            note(
                f"Phase {values.names[transport.phase]} has no path. That is right for closed "
                "pores, but those of a tight rock look just as separate in a section."
            )
    if measured and len(samples) > 1:
        others = [_measured(job, "synthesis", [each], [outside], values) for each in samples[1:]]
        metrics["samples"], more = _spread_of([sides[-1], *others], values)
        lines += more
    return writer.outcome(result, lines, **metrics)


def _write_samples(
    writer: Writer, values: PhaseValues, samples: NDArray, exemplars: list[NDArray]
) -> None:
    volume, fits_png = samples.ndim == 4, narrowed(values.table, PNG_TYPES) is not None
    if not volume and not fits_png:
        note("A PNG cannot hold the phases' values, so it is only a preview; use the .tif.")
    needs_tif = volume or not fits_png or bool(values.spacing) or values.inverted
    writer.arrays(map(values.array, samples), *["tif"] * needs_tif)
    pictures = {numbered(k): each for k, each in enumerate(samples) if not volume}
    for first in exemplars:
        pictures["exemplar"] = first if first.ndim == 2 else first[len(first) // 2]
    drawn = (values.colours * 255).round().astype(np.uint8)
    for name, labels in pictures.items():
        writer.array(f"{name}.png", values.array(labels) if fits_png else LabelArray(drawn[labels]))
    if len(samples) > 1:
        shares = ((samples == k).mean(0, dtype=np.float32) for k in range(len(values)))
        calibration = {"spacing": values.spacing_of(3), "unit": values.unit}
        writer.probabilities(map(torch.from_numpy, shares), **calibration)
    last = torch.from_numpy(samples[0, 0] if volume else samples[0]) / (len(values) - 1)
    writer.animation(last[None, None])


def _measured(
    job: Job,
    name: str,
    labels: list[NDArray],
    holes: list[Any],
    values: PhaseValues,
    path: Path | None = None,
) -> Measured:
    pores, spacing = job.settings.pores, values.spacing_of(labels[0].ndim)
    whole = [whole_part(labels[0], holes[0]), *labels[1:]]
    labels = [middle(each, MAX_DESCRIBED) for each in labels]
    holes = [each if each is None else middle(each, MAX_DESCRIBED) for each in holes]
    core, phases = middle(whole[0], MAX_SIZED), range(len(values))
    solved = whole[0].ndim == 3 and min(whole[0].shape) > 1 and pores in phases
    with workers(job.threads, torch.device("cpu")) as apply:
        sizes = apply(lambda k: size_distribution(core == k, spacing=spacing), phases)
        masks = ([each == k for each in labels] for k in phases)
        descriptors = apply(partial(describe, spacing=spacing, ignore=holes), masks)
        flow = bool(job.settings.permeability)
        transport = None
        if solved:
            path = path or Path.of(whole[0] == pores, spacing, job.threads)
            transport = Transport.of(whole[0], pores or 0, spacing, flow, path)
        return Measured(name, whole, list(descriptors), list(sizes), transport)


def _fraction_errors(
    exemplars: list[NDArray], holes: list[Any], side: Measured
) -> tuple[list[float], list[str]]:
    """Each fraction's standard error; a line on them, and one of advice if any is large."""
    phases = range(len(side.descriptors))
    errors = [fraction_error([each == k for each in exemplars], ignore=holes) for k in phases]
    factor = 4 ** (1 / exemplars[0].ndim)
    larger = "×".join(str(math.ceil(factor * each)) for each in exemplars[0].shape)
    listed = ", ".join(f"{each:.2g}" for each in errors)
    lines = [
        f"The exemplar's fractions have standard errors of {listed}. "
        f"{'Images' if exemplars[1:] else 'An image'} of {larger} would halve them."
    ]
    if any(e > LARGE_ERROR * d.fraction for e, d in zip(errors, side.descriptors, strict=True)):
        lines.append("That is a large error; if you know the material's own, give fractions.")
    return errors, lines


def _note_thin_sides(size: tuple[int, ...], descriptors: list[Descriptors]) -> None:
    lengths = np.nan_to_num([np.array(d.correlation_lengths) / d.spacing for d in descriptors]).max(
        0
    )
    lengths = lengths if len(lengths) == len(size) else [lengths.mean()] * len(size)
    for axis, side, length in zip("zyx"[-len(size) :], size, lengths, strict=True):
        if side < (least := max(MIN_WRAPPING_SIDE, math.ceil(LENGTHS_TO_WRAP * length))):
            note(
                f"A side of {side} along {axis} is too thin to wrap: shapes meet themselves, which "
                f"distorts their connections. Give at least {least}, and crop the result."
            )
            return


def _write_curves(job: Job, sides: list[Measured], values: PhaseValues) -> None:
    rows = [
        [side.name, name, axis, float(distance * step), float(pair), float(path)]
        for side in sides
        for name, described in zip(values.names, side.descriptors, strict=True)
        for axis, step, *curves in zip(
            "zyx"[-len(described.two_point) :],
            described.spacing,
            described.two_point,
            described.lineal_path,
            strict=True,
        )
        for distance, (pair, path) in enumerate(zip(*curves, strict=True))
        if not math.isnan(pair)
    ]
    header = "of", "phase", "axis", "distance", "two_point", "lineal_path"
    write_table(job.outputs.path("curves.csv"), header, rows)


def _spread_of(samples: list[Measured], values: PhaseValues) -> tuple[dict[str, Any], list[str]]:
    """Each descriptor's mean and deviation over the samples, as figures and as lines."""
    figures, found = [each.figures() for each in samples], {}
    for key in "fraction", "surface", "specific_surface", "largest", "tortuosity", "permeability":
        if None not in np.array(found_in := [each.get(key) for each in figures]).ravel():
            table = np.array(found_in)
            found[key] = {
                "mean": table.mean(0).tolist(),
                "deviation": table.std(0, ddof=1).tolist(),
            }
    lines = [f"Mean and deviation over {len(samples)} samples, for {', '.join(values.names)}:"]
    for key, columns in found.items():
        pairs = zip(*(np.atleast_1d(each) for each in columns.values()), strict=True)
        lines.append(
            f"  {key.replace('_', ' ')}: " + ", ".join(f"{m:.4g} ± {d:.2g}" for m, d in pairs)
        )
    return found, lines
