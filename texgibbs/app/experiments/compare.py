"""Several fits side by side. Each of a config's `variants` changes some of its keys."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from texgibbs.app.experiments import design, frame
from texgibbs.app.reports.figures import gallery
from texgibbs.app.results.pictures import save_signals
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.settings.checks import experiment_of, typed
from texgibbs.errors import InputError, require_choice
from texgibbs.io import save_model
from texgibbs.learning import Synthesis
from texgibbs.matching import SpectralHistogram
from texgibbs.pictures.colour import to_grey

FITS: dict[str, Callable[[Job], Synthesis]] = {"frame": frame.fit, "design": design.fit}


def run(job: Job) -> Outcome:
    fit, variants = FITS[require_choice("fit", job.settings.fit, FITS)], job.settings.variants
    named = (
        isinstance(variants, dict)
        and variants
        and all(isinstance(v, dict) for v in variants.values())
    )
    if not named or not all(re.fullmatch(r"[\w-]+", str(name)) for name in variants):
        raise InputError(
            "variants must map names, of letters, digits and _, to the keys that each changes."
        )
    measures = [require_choice("A measure", each, MEASURES) for each in job.settings.measures]
    pictures: dict[str, Tensor] = {}
    results, exemplar = {}, torch.zeros(0)
    common = job.settings.options("task", "fit")
    common = {key: getattr(job.settings, key) for key in experiment_of(common).keys}
    checked = {name: typed(common | changes) for name, changes in variants.items()}
    for name, settings in checked.items():
        result = fit(replace(job, settings=settings))
        if result.exemplar is not None and not torch.equal(result.exemplar.cpu(), exemplar):
            pictures[f"exemplar of {name}"] = exemplar = result.exemplar.cpu()
        pictures[name] = job.outputs.image(result.images[:1], f"{name}.png", result.model.bits)
        save_model(result.model, job.outputs.path(f"{name}.pt"))
        if result.images.shape[2] == 1:
            save_signals(job, result.model, result.images, name)
        seen = None if result.exemplar is None else to_grey(result.exemplar)
        grey = replace(result, images=to_grey(result.images), exemplar=seen)
        results[name] = _figures(grey) | {key: MEASURES[key](grey) for key in measures}
    gallery(job.outputs.path("report.png"), pictures)
    shown = "mean_error", *measures
    lines = [
        f"{name}: " + ", ".join(f"{key} {_short(each[key])}" for key in shown)
        for name, each in results.items()
    ]
    converged = all(each["converged"] for each in results.values())
    if not converged:
        lines.append("Some fits stopped at their cap, short of their tolerance.")
    return Outcome(
        {"variants": results, "converged": converged, "backend": job.sweep_backend()}, lines
    )


def _figures(result: Synthesis) -> dict[str, Any]:
    first_errors = dict(
        zip(result.model.names, result.model.errors(result.images[:1])[0].tolist(), strict=True)
    )
    errors = result.figures.get("pooled_errors", first_errors)
    mean = sum(errors.values()) / len(errors)
    return {"errors": errors, "mean_error": mean, "converged": result.converged, **result.figures}


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _power(result: Synthesis) -> Tensor:
    signal = result.images[0, 0, 0]
    return torch.fft.rfft(signal - signal.mean()).abs().square()


def _spectral_peak(result: Synthesis) -> float:
    """The period of a signal's strongest wave."""
    return result.images.shape[3] / (1 + int(_power(result)[1:].argmax()))


def _repeat(result: Synthesis) -> list[float]:
    """The shift, from 2 up, at which a signal is most like itself, and the correlation there."""
    correlations = torch.fft.irfft(_power(result), result.images.shape[3])
    correlations = correlations[: len(correlations) // 2 + 1] / correlations[0].clamp(min=1e-12)
    shift = 2 + int((correlations[2:] >= correlations[2:].max() - 1e-4).nonzero()[0])
    return [shift, round(float(correlations[shift]), 3)]


def _whole_textons(result: Synthesis) -> list[int]:
    """The windows that match the first filter's mask exactly, in the result and in the exemplar."""
    assert result.exemplar is not None
    bank = result.model.bank.subset([0])
    best = bank.kernels[0].clamp(min=0).sum()
    return [int((bank(each[:1]) > best - 0.5).sum()) for each in (result.images, result.exemplar)]


def _bank_error(result: Synthesis) -> float:
    """The mean L1 error over Liu and Wang's 47 filters, chosen or not."""
    assert result.exemplar is not None
    return 2 * float(
        SpectralHistogram.from_exemplar(result.exemplar).errors(result.images[:1]).mean()
    )


MEASURES = {
    "spectral_peak": _spectral_peak,
    "repeat": _repeat,
    "whole_textons": _whole_textons,
    "bank_error": _bank_error,
    "coefficients": lambda result: result.figures["coefficients"],
}
