"""Learn texture classes from a folder, and label images."""

import unicodedata
from dataclasses import astuple
from pathlib import Path

import torch
from torch import Tensor

from texgibbs.app.reports.figures import figure
from texgibbs.app.reports.notes import note
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError, require_count
from texgibbs.io import example_image
from texgibbs.io.decoding import is_image_name
from texgibbs.io.images import EXAMPLES
from texgibbs.io.tables import write_table
from texgibbs.perception import TextureClassifier
from texgibbs.perception.classification import cut_tiles
from texgibbs.pictures.greys import without_outliers

OF_THE_SYSTEM = "__macosx", "thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r", "@eadir"
Examples = dict[str, list[Tensor]]


def run(job: Job) -> Outcome:
    given = job.inputs.listed(job.settings.image)
    folder: str | Path | None = job.settings.classes
    queries = [job.inputs.path(each) for each in given]
    if folder is None and queries:
        if len(queries) > 1 or not queries[0].is_dir():
            raise InputError("There are no classes to choose from; add classes=FOLDER.")
        folder, queries = queries[0], []
    examples = _examples(job, folder)
    files = [file for each in queries for file in (_images_in(each) if each.is_dir() else [each])]
    if queries and not files:
        raise InputError(f"{queries[0]} holds no image; give the files that are to be labelled.")
    images = [_read(job, file) for file in files]
    options, holdout = job.settings.options("filters", "tile", "bins"), job.settings.holdout
    if not 0 <= holdout < 1 or not (holdout or files):
        raise InputError(
            f"holdout is {holdout!r}; give a share between 0 and 1, or 0 and images to label."
        )

    metrics: dict[str, object] = {"classes": list(examples)}
    lines: list[str] = []
    rows: list[tuple[object, ...]] = []
    header = ["image", "label", "distance"]
    tile = require_count("tile", job.settings.tile, 2)
    if holdout and (halves := _split(examples, holdout, tile, required=not files)):
        trial = TextureClassifier(halves[0], **options)
        confusion = torch.zeros(len(examples), len(examples), dtype=torch.long)
        for truth, (name, parts) in enumerate(halves[1].items()):
            found = torch.cat(
                [trial(cut_tiles(part, trial.tile, trial.tile, name)) for part in parts]
            ).min(1)
            confusion[truth] = found.indices.bincount(minlength=len(examples))
            labelled = zip(found.indices.tolist(), found.values.tolist(), strict=True)
            rows += [
                (f"{name} tile {n}", trial.classes[k], distance)
                for n, (k, distance) in enumerate(labelled)
            ]
        _save_confusion(job, trial.classes, confusion)
        accuracy = int(confusion.trace()) / int(confusion.sum())
        metrics |= {"accuracy": accuracy, "confusion": confusion.tolist()}
        lines.append(f"Accuracy on {int(confusion.sum())} held-out tiles: {accuracy:.1%}.")
    if files:
        classifier = TextureClassifier(examples, **options)
        verdicts = dict(zip(files, (classifier.judge(each)[0] for each in images), strict=True))
        rows = [(str(file), *astuple(each)) for file, each in verdicts.items()]
        header += "exposure adjusted", "far from every class"
        if adjusted := sum(each.adjusted for each in verdicts.values()):
            note(f"{adjusted} images differed from their class in bit depth or exposure.")
        metrics["far"] = far = [str(file) for file, each in verdicts.items() if each.far]
        for name in far:
            note(f"{name} is far from every class, so its label means little.")
        lines.append(f"The labels of {len(files)} images are in predictions.csv.")
    write_table(job.outputs.path("predictions.csv"), header, rows)
    return Outcome(metrics, lines)


def _read(job: Job, file: Path) -> Tensor:
    return without_outliers(job.inputs.picture(file).cropped().image)


def _examples(job: Job, given: object) -> Examples:
    if given is None:
        return {name: [example_image(name).to(job.device)] for name in sorted(EXAMPLES)}
    folder, examples = job.inputs.path(given), Examples()
    if not folder.is_dir():
        raise InputError(
            f"There is no folder {folder}; give one with a file or a subfolder for each class."
        )
    for file in _images_in(folder):
        first, *rest = file.relative_to(folder).parts
        name = unicodedata.normalize("NFC", first if rest else file.stem)
        examples.setdefault(name, []).append(_read(job, file))
    return examples


def _images_in(folder: Path) -> list[Path]:
    found = []
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith(".") or entry.name.lower() in OF_THE_SYSTEM:
            continue
        if entry.is_dir():
            found += _images_in(entry)
        elif is_image_name(entry):
            found.append(entry)
        else:
            note(f"{entry} is not an image, and is skipped.")
    return found


def _split(
    examples: Examples, holdout: float, tile: int, required: bool
) -> tuple[Examples, Examples] | None:
    """Hold out the bottom of each image; or, where images are too low, the last of them."""
    tops, bottoms = Examples(), Examples()
    for name, images in examples.items():
        cuts = [round(image.shape[2] * (1 - holdout)) for image in images]
        if all(
            tile <= cut <= image.shape[2] - tile for image, cut in zip(images, cuts, strict=True)
        ):
            tops[name] = [image[:, :, :cut] for image, cut in zip(images, cuts, strict=True)]
            bottoms[name] = [image[:, :, cut:] for image, cut in zip(images, cuts, strict=True)]
        elif len(images) > 1:
            kept = min(len(images) - 1, max(1, round(len(images) * (1 - holdout))))
            tops[name], bottoms[name] = images[:kept], images[kept:]
        elif required:
            raise InputError(
                f"The {tile}×{tile} window is larger than the halves of {name}; use a smaller tile."
            )
        else:
            note(f"{name} is too small to hold out a tile, so no accuracy is measured.")
            return None
    return tops, bottoms


def _save_confusion(job: Job, names: list[str], confusion: Tensor) -> None:
    rows = ((name, *row) for name, row in zip(names, confusion.tolist(), strict=True))
    write_table(job.outputs.path("confusion.csv"), ("true class", *names), rows)
    side = min(16, 4 + 0.25 * len(names))
    with figure(job.outputs.path("report.png"), side, side) as drawn:
        axes, labels = drawn.subplots(), [name[:24] for name in names]
        axes.imshow(confusion.numpy(), "Oranges")
        axes.set_xticks(range(len(names)), labels, rotation=90)
        axes.set_yticks(range(len(names)), labels)
        axes.set(xlabel="label given", ylabel="true class", title="held-out tiles")
        for y, x in confusion.nonzero().tolist():
            dark = confusion[y, x] > confusion.max() / 2
            axes.text(
                x,
                y,
                str(int(confusion[y, x])),
                ha="center",
                va="center",
                color="white" if dark else "black",
            )
