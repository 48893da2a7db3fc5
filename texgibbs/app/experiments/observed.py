"""An observed picture on the command line, where greys are in the file's own values."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor
from torch.nn import functional

from texgibbs.app.reports.figures import gallery
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job
from texgibbs.app.runs.source import Source
from texgibbs.errors import InputError
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.observation import ratios_of, whole_zoom
from texgibbs.io.images import read_scan
from texgibbs.learning import Synthesis


@dataclass(frozen=True)
class ObservedFile:
    """A scan in which white is 1, and NaN is unseen. Its file holds `low + span · value`."""

    measured: Measurements
    low: float
    span: float

    @classmethod
    def read(cls, job: Job) -> "ObservedFile":
        """The file that `observed` names."""
        settings, zoom = job.settings, job.settings.zoom
        file = job.inputs.picture_file(settings.observed)
        scan, stored = read_scan(file, bool(settings.robust))
        source = Source.of(file, scan, stored)
        if settings.mask is not None and settings.noise is None and zoom in (None, 1):
            source = replace(source, hole=job.inputs.mask(settings.mask))
        job.outputs.sources[""] = source
        if zoom is None and stored.spacing and isinstance(settings.image, str):
            ratios = ratios_of(
                stored.spacing, stored.unit, job.inputs.labels(settings.image), None, 2
            )
            if not np.allclose(zoom := whole_zoom(ratios), ratios, 0.05):
                raise InputError(
                    f"Observed pixels are {ratios[-1]:.3g} times the exemplar's; give a whole zoom."
                )
        noise = None if settings.noise is None else settings.noise / abs(scan.span)
        measured = Measurements.of_picture(scan.image.to(job.device), zoom, settings.blur, noise)
        return cls(measured, scan.low, scan.span)

    def reported(
        self,
        job: Job,
        result: Synthesis,
        spread: tuple[Tensor, Tensor] | None = None,
        figure: str = "observed.png",
        hole: Tensor | None = None,
    ) -> Synthesis:
        """Write a figure, and the `(C, H, W)` mean and deviation; by default the samples' own.

        Returns the result with its noise in the file's values.
        """
        images, noise = result.model.separate(result.images)[0][1], result.figures["noise"]
        scan = self.measured.picture(images.shape[1], images.device, hole)
        pictures = {"observed": scan.values[None].nan_to_num(0).clamp(0, 1), "a sample": images[:1]}
        if noise:
            residual = scan.residuals(scan.predict(images[:1])) / noise
            pictures["residual, to ±3 times the noise"] = (0.5 + residual / 6).clamp(0, 1)
        if spread is None and len(images) > 1:
            spread = images.mean(0), images.std(0)
        if spread is not None:
            mean, deviation = spread
            pictures |= {
                "mean": mean[None],
                "deviation": deviation[None] / (deviation.max() + 1e-9),
            }
            Writer(job).array("mean.tif", self.low + self.span * mean)
            Writer(job).array("deviation.tif", abs(self.span) * deviation)
        shown = {t: functional.interpolate(each, scan.size) for t, each in pictures.items()}
        gallery(job.outputs.path(figure), shown)
        return replace(result, figures=result.figures | {"noise": noise * abs(self.span)})
