"""An observed picture on the command line, where greys are in the file's own values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from texgibbs.app.reports.figures import gallery
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.settings.experiments import Observing
from texgibbs.errors import InputError
from texgibbs.evidence.observation import MAX_MISFIT, observed_picture, zoom_of
from texgibbs.io import write_labels
from texgibbs.pictures.labels import LabelArray


@dataclass(frozen=True)
class ObservedFile:
    """A `(1, C, H, W)` picture, NaN where unseen. Its file holds `low + span · image`."""

    image: Tensor
    low: float
    span: float
    zoom: Any

    @classmethod
    def read(cls, job: Job[Observing]) -> "ObservedFile":
        """The file that `observed` names."""
        stored = job.inputs.labels(job.settings.observed).in_colour()
        zoom = job.settings.zoom
        if zoom is None and stored.spacing and isinstance(job.settings.get("image"), str):
            exemplar = job.inputs.labels(job.settings.image)
            zoom = zoom_of(stored, exemplar.spacing, exemplar.unit, None)
        values = stored.values[np.isfinite(stored.values).all(-1) & ~_missing(stored)]
        if values.dtype.kind == "f" and 0 <= values.mean() <= 1 and stored.values.ndim == 3:
            # Noise takes such floats beyond black and white, and they must not be rescaled.
            image = torch.from_numpy(np.where(_missing(stored)[..., None], np.nan, stored.values))
            return cls(image.float().permute(2, 0, 1)[None].to(job.device), 0.0, 1.0, zoom)
        picture = job.inputs.picture(job.settings.observed)
        image = (
            picture.image
            if picture.known is None
            else picture.image.where(picture.known, torch.nan)
        )
        least, most = (float(each) for each in picture.image.aminmax())
        span = (float(values.max()) - float(values.min())) / (most - least) if most > least else 1.0
        if stored.inverted:
            return cls(image, float(values.max()) + span * least, -span, zoom)
        return cls(image, float(values.min()) - span * least, span, zoom)

    def without(self, hole: Tensor) -> "ObservedFile":
        """The same, unseen in the `(H, W)` hole."""
        if hole.shape != self.image.shape[2:]:
            raise InputError("The mask and the observed picture differ in size; give them one.")
        return replace(self, image=self.image.masked_fill(hole, torch.nan))

    def options(self, settings: Observing) -> dict[str, Any]:
        """The library's arguments, in which white is 1."""
        noise = {} if settings.noise is None else {"noise": settings.noise / abs(self.span)}
        return {"observed": self.image, "zoom": self.zoom, **settings.options("blur"), **noise}

    def reported(
        self,
        job: Job[Observing],
        outcome: Outcome,
        images: Tensor,
        noise: float,
        spread: tuple[Tensor, Tensor] | None = None,
        figure: str = "observed.png",
    ) -> Outcome:
        """Add the misfit, a figure, and the `(C, H, W)` mean and deviation to a run's results.

        Those two are the samples' own unless their `spread` is given.
        """
        settings, images = job.settings, images[:, : 3 if images.shape[1] > 2 else 1]
        scan = observed_picture(
            self.image.to(images.device), images.shape[1], self.zoom, settings.blur or 0, noise
        )
        residual = scan.residuals(scan.predict(images[:1])) / noise
        pictures = {"observed": scan.values[None].nan_to_num(0).clamp(0, 1), "a sample": images[:1]}
        pictures["residual, to ±3 times the noise"] = (0.5 + residual / 6).clamp(0, 1)
        if spread is None and len(images) > 1:
            spread = images.mean(0), images.std(0)
        if spread is not None:
            mean, deviation = spread
            pictures |= {
                "mean": mean[None],
                "deviation": deviation[None] / (deviation.max() + 1e-9),
            }
            own = {"mean": self.low + self.span * mean, "deviation": abs(self.span) * deviation}
            for name, values in own.items():
                write_labels(
                    LabelArray(values.permute(1, 2, 0).cpu().numpy()),
                    job.outputs.path(f"{name}.tif"),
                )
        shown = {
            t: torch.nn.functional.interpolate(each, scan.size) for t, each in pictures.items()
        }
        gallery(job.outputs.path(figure), shown)
        figures = scan.figures(images) | {"noise": noise * abs(self.span)}
        converged = outcome.metrics.get("converged", True) and figures["misfit"] <= MAX_MISFIT
        metrics = outcome.metrics | figures | {"converged": converged}
        return Outcome(metrics, [*outcome.lines, *misfit_lines(settings, figures)])


def misfit_lines(settings: Observing, figures: dict[str, Any]) -> list[str]:
    """The noise, and how well the samples explain the observation."""
    source = "estimated at " if settings.noise is None else ""
    misfits = ", ".join(f"{each:.2f}" for each in figures["misfits"][:8])
    lines = [f"The noise is {source}{figures['noise']:.4g}. Misfit {misfits}, ideally about 1."]
    if max(figures["misfits"]) > MAX_MISFIT:
        lines.append("The result does not explain the observation; check zoom, blur and noise.")
    return lines


def _missing(stored: LabelArray) -> Any:
    return np.zeros(stored.values.shape[:-1], bool) if stored.missing is None else stored.missing
