"""The one writer of results: the model, pictures, volumes, moments, figures and closing lines."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray
from torch import Tensor

from texgibbs.app.reports.notes import note
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import require_choice
from texgibbs.io import save_model, write_labels, write_surface
from texgibbs.matching.novelty import looks_regular
from texgibbs.models.synthesis import Synthesis
from texgibbs.pictures.labels import LabelArray, PhaseValues

NOT_FIGURES = "exemplars", "holes", "measured", "place", "box", "path"  # for files and reports
DEFECTS = {
    "outside": "{:.1%} of the scan is outside the specimen, and does not count; see outside.tif.",
    "background": "A background with a standard deviation of {:.4g} has been removed.",
    "noise_correlation": "The noise of neighbouring cells has a correlation of {:.2f}.",
    "clipped": "{:.1%} of the cells are clipped, and count as bounds.",
    "bright": "{:.1%} of the cells are brighter than any phase, and count as the brightest.",
}


class Writer:
    """Writes into a run's folder. One that is made before the work checks `formats` in time."""

    def __init__(self, job: Job, arrays: bool = False, surfaces: bool = False) -> None:
        self.job, given = job, job.inputs.listed(job.settings.formats) if arrays else []
        known = "npy", "vti", "tif", *["stl"] * surfaces
        self.formats = {require_choice("formats", each, known) for each in given}

    def model(self, model: Any) -> None:
        """Write model.pt."""
        save_model(model, self.job.outputs.path("model.pt"))

    def pictures(self, images: Tensor, bits: int = 8, suffix: str = "", name: str = "") -> Tensor:
        """Write synthesis.png and its siblings, or those of the map of that `name`.

        It returns the first as saved.
        """
        source, outputs = self.job.outputs.sources.get(name), self.job.outputs
        for index, image in reversed(list(enumerate(images.split(1)))):
            saved = outputs.image(image, f"{numbered(index)}{suffix}.png", bits, source)
            if source and (values := source.in_units(image[:, : 3 if image.shape[1] > 2 else 1])):
                self.array(f"{numbered(index)}{suffix}.tif", values)
        if not suffix:
            self.animation(saved)
        return saved

    def arrays(self, samples: Iterable[LabelArray], *formats: str) -> None:
        """Write the samples in their own values: in those `formats`, and in the user's."""
        for index, array in enumerate(samples):
            for each in sorted({*formats, *self.formats} - {"stl"}):
                self.array(f"{numbered(index)}.{each}", array)

    def surfaces(self, samples: NDArray, values: PhaseValues, outside: NDArray | None) -> None:
        """Write each phase's surface in `(samples, D, H, W)` labels, if that was asked for."""
        if "stl" in self.formats and samples.ndim == 3:
            note("A picture has no surface, so no STL is written; give size three sides.")
        for index, labels in enumerate(
            samples if "stl" in self.formats and samples.ndim == 4 else []
        ):
            for phase in range(len(values)):
                inside = labels == phase if outside is None else (labels == phase) & ~outside
                path = self.job.outputs.path(f"{numbered(index, f'surface_{phase}')}.stl")
                write_surface(inside, path, spacing=values.spacing_of(3))

    def array(self, name: str, values: LabelArray | Tensor) -> None:
        """Write values as they are. A tensor is `(channels, [D,] H, W)`."""
        if isinstance(values, Tensor):
            values = LabelArray(values.movedim(0, -1).cpu().numpy())
        write_labels(values, self.job.outputs.path(name))

    def probabilities(self, chances: Iterable[Tensor], **calibration: Any) -> None:
        """Write each phase's or level's chance at each site. A volume has that `calibration`."""
        for phase, each in enumerate(chances):
            if each.ndim == 2:
                self.job.outputs.image(each, f"probability_{phase}.png", 16)
            else:
                array = LabelArray(each[..., None].numpy(), **calibration)
                self.array(f"probability_{phase}.tif", array)

    def animation(self, last: Tensor) -> None:
        """Write synthesis.gif, if it was asked for. It ends with that picture."""
        if (frames := self.job.monitor.animation) is not None:
            frames.save(last, self.job.outputs.path("synthesis.gif"))

    def outcome(self, result: Synthesis, lines: Sequence[str], **figures: Any) -> Outcome:
        """What every judged run reports, with its own `lines` and further `figures`."""
        figures = result.figures | figures
        metrics: dict[str, Any] = {
            "size": list(result.images.shape[2:]),
            "converged": result.converged,
            "backend": result.backend,
            "checks": {each.name: [max(each.values), each.limit] for each in result.misfits},
        }
        if (errors := figures.get("errors")) is not None:
            metrics["errors"] = dict(zip(result.model.names, errors.tolist(), strict=True))
            metrics |= {"mean_error": float(errors.mean()), "worst_error": float(errors.max())}
        for key, value in figures.items():
            if key not in NOT_FIGURES and not isinstance(value, Tensor):
                metrics[key] = value
        verdict = [each.advice for each in result.misfits if not each.met]
        if result.misfits and not verdict:
            verdict = ["The run met its tolerance."]
        return Outcome(metrics, [*lines, *self._scan_lines(metrics), *verdict, *_copied(result)])

    def _scan_lines(self, figures: Mapping[str, Any]) -> Iterable[str]:
        """What was estimated of a scan, and how well the samples explain it."""

        def stated(key: str, form: str, values: Sequence[float]) -> str:
            source = "estimated at " if getattr(self.job.settings, key) is None else ""
            return source + ", ".join(format(each, form) for each in values)

        if shares := figures.get("scan_fractions"):
            shows = f"shows fractions of {', '.join(f'{each:.3f}' for each in shares)}."
            if figures["greys"] is None:
                yield f"The scan is read as segmented already. It {shows}"
            else:
                yield f"The greys are {stated('greys', '.5g', figures['greys'])}. The scan {shows}"
        if found := figures.get("instrument"):
            yield f"The blur is {stated('blur', '.3g', [found['blur']])} sites."
            yield from (text.format(found[key]) for key, text in DEFECTS.items() if found.get(key))
        if "misfits" in figures and figures["noise"] == 0:
            yield "The pixels outside the mask are unchanged; give noise= to remove that as well."
        elif "misfits" in figures:
            noise = stated("noise", ".4g", [figures["noise"]])
            misfits = ", ".join(f"{each:.2f}" for each in figures["misfits"][:8])
            yield f"The noise is {noise}. Misfit {misfits}, ideally about 1."


def numbered(index: int, stem: str = "synthesis") -> str:
    """The stem of a sample's file."""
    return f"{stem}_{index}" if index else stem


def _copied(result: Synthesis) -> list[str]:
    """A warning if most of the result is found in an exemplar that does not repeat itself."""
    share, exemplar = result.figures.get("copied"), result.exemplar
    if share is None or share <= 0.5 or exemplar is None or looks_regular(exemplar):
        return []
    return [f"{share:.0%} of the result has a layout that is found in the exemplar; raise novelty."]
