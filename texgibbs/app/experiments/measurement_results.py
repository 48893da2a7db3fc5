"""What a run adds to its results when the phases explain a scan or follow probabilities."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.app.experiments.observed import misfit_lines
from texgibbs.app.reports.phase_figures import SHOWN, Measured
from texgibbs.app.settings.experiments import Structures
from texgibbs.evidence.scans import scan_of_labels
from texgibbs.phases.scans.measurements import Measurements
from texgibbs.pictures.labels import PhaseValues

SCAN_FIGURES = "misfit", "misfits", "greys", "noise", "scan_fractions"


def measurement_pictures(measured: Measurements, samples: NDArray) -> dict[str, Tensor]:
    """The scan, a sample, the residual and the probability, in the middle slice of a volume."""

    def shown(values: Any) -> Tensor:
        plane = torch.as_tensor(values if values.ndim == 2 else values[len(values) // 2])
        plane = plane.cpu().float().nan_to_num(0)[None, None]
        return torch.nn.functional.interpolate(plane, samples.shape[-2:])[..., :SHOWN, :SHOWN]

    middle = samples if samples.ndim == 3 else samples[:, samples.shape[1] // 2]
    pictures, sample = {}, {"a sample": shown(middle[0] / max(1, middle.max()))}
    if measured.chances:
        pictures["given chance of the first phase"] = shown(measured.chances.values[0])
    if scan := measured.scan:
        predicted = scan_of_labels(scan, torch.from_numpy(samples[:1]))
        residuals = scan.residuals(predicted)[0, 0] / (scan.noise or 1)
        greys, cells = measured.greys[:, 0], scan.values[0]
        pictures["scan"] = shown((cells - greys.min()) / (greys.max() - greys.min())).clamp(0, 1)
        sample["residual, to ±3 times the noise"] = shown(0.5 + residuals / 6).clamp(0, 1)
    if len(samples) > 1:
        sample["probability of the first phase"] = shown((middle == 0).mean(0))
    return pictures | sample


def spread_of(samples: list[Measured], values: PhaseValues) -> tuple[dict[str, Any], list[str]]:
    """Each descriptor's mean and deviation over the samples, as figures and as lines."""
    figures, found = [each.figures() for each in samples], {}
    for key in "fraction", "surface", "specific_surface", "largest", "tortuosity":
        if None not in (found_in := [each.get(key) for each in figures]):
            table = np.array(found_in)
            found[key] = {
                "mean": table.mean(0).tolist(),
                "deviation": table.std(0, ddof=1).tolist(),
            }
    lines = [f"Mean and deviation over {len(samples)} samples, for {', '.join(values.names)}:"]
    for key, own in found.items():
        pairs = zip(*(np.atleast_1d(each) for each in own.values()), strict=True)
        lines.append(
            f"  {key.replace('_', ' ')}: " + ", ".join(f"{m:.4g} ± {d:.2g}" for m, d in pairs)
        )
    return found, lines


def scan_lines(settings: Structures, figures: dict[str, Any]) -> list[str]:
    """What was estimated from the scan, and the misfit."""
    fractions = ", ".join(f"{each:.3f}" for each in figures["scan_fractions"])
    if figures["greys"] is None:
        first = f"The scan is read as segmented already. It shows fractions of {fractions}."
    else:
        greys = ", ".join(f"{each:.5g}" for each in figures["greys"])
        source = "estimated at " if settings.greys is None else ""
        first = f"The greys are {source}{greys}. The scan shows fractions of {fractions}."
    return [first, *misfit_lines(settings, figures)]
