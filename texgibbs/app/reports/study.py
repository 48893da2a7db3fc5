"""The answer of a sweep: a row and a picture for each job."""

import json
import math
import statistics
import textwrap
from pathlib import Path
from typing import Any

import yaml

from texgibbs.app.reports.figures import figure, show
from texgibbs.app.runs.failures import ERROR, recorded
from texgibbs.app.runs.folder import CONFIG, METRICS, RECORD
from texgibbs.app.runs.sweep import short_values
from texgibbs.errors import InputError
from texgibbs.io import read_image
from texgibbs.io.tables import write_table

FIGURES = "score", "score_of_halves", "copied", "converged", "seconds"
AVERAGED = "score", "seconds"
SHOWN = 256  # pixels a side


def write_study(folder: Path) -> str:
    """Write study.csv and study.png from the jobs' folders, and return the table as text."""
    found = {file.parent for name in (RECORD, ERROR) for file in folder.rglob(name)} - {folder}
    if not (jobs := sorted(found, key=lambda each: (len(str(each)), each))):
        raise InputError(f"{folder} holds no jobs; give the out of a run with -m.")
    swept, results = zip(*map(_read, jobs), strict=True)
    keys = dict.fromkeys(key for each in swept for key in each)
    rows = [
        {"job": str(job.relative_to(folder))} | {key: values.get(key) for key in keys} | result
        for job, values, result in zip(jobs, swept, results, strict=True)
    ]
    settings = [[row[key] for key in keys if key != "seed"] for row in rows]
    for row, setting in zip(rows, settings, strict=True):
        alike = [other for other, each in zip(rows, settings, strict=True) if each == setting]
        for name in AVERAGED:
            values = [each[name] for each in alike if each[name] is not None]
            row[f"{name}_mean"] = statistics.fmean(values) if values else None
            row[f"{name}_deviation"] = statistics.stdev(values) if len(values) > 1 else None
    columns = list(dict.fromkeys(key for row in rows for key in row if key != "error"))
    cells = [[row.get(key) for key in (*columns, "error")] for row in rows]
    write_table(folder / "study.csv", [*columns, "error"], cells)
    _draw(folder / "study.png", jobs, swept, rows)

    repeated = any(row["score_deviation"] is not None for row in rows)
    columns = [key for key in columns if repeated or not key.endswith(("_mean", "_deviation"))]
    lines = [columns, *([_text(row.get(key)) for key in columns] for row in rows)]
    widths = [max(map(len, each)) for each in zip(*lines, strict=True)]
    table = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n".join([f"Study: {folder / 'study.csv'}, and study.png beside it", *table])


def _read(job: Path) -> tuple[dict[str, str], dict[str, Any]]:
    """A job's swept values, and its status and figures."""
    blank: dict[str, Any] = dict.fromkeys(("status", *FIGURES))
    if (job / ERROR).exists():  # any other files are those of an earlier run
        error, swept = recorded(job)
        return {"experiment": ""} | swept, blank | {"status": "failed", "error": error}
    try:
        config = yaml.safe_load((job / CONFIG).read_bytes())
        swept = json.loads((job / RECORD).read_bytes()).get("swept", {})
        swept = {"experiment": ""} | swept | {"experiment": config["experiment"]}
        if not (job / METRICS).exists():
            return swept, blank | {"status": "unfinished"}
        metrics = json.loads((job / METRICS).read_bytes())
    except (OSError, ValueError, yaml.YAMLError) as error:
        return {"experiment": ""}, blank | {"status": "damaged", "error": str(error)}
    names = filter(None, (*FIGURES, config.get("objective")))
    return swept, {"status": "finished"} | {name: metrics.get(name) for name in names}


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _draw(path: Path, jobs: list[Path], swept: tuple, rows: list[dict[str, Any]]) -> None:
    columns = min(len(jobs), max(6, math.isqrt(len(jobs))))
    lines = math.ceil(len(jobs) / columns)
    with figure(path, 2.6 * columns, 3.3 * lines) as drawn:
        for place, (job, values, row) in enumerate(zip(jobs, swept, rows, strict=True), 1):
            axes, made = drawn.add_subplot(lines, columns, place), job / "synthesis.png"
            verdict = row["status"] if row["score"] is None else f"score {row['score']:.3f}"
            verdict += ", not converged" * (row["converged"] is False)
            title = textwrap.fill(f"{row['job']}: {' '.join(short_values(values))}", 34)
            axes.set_axis_off()
            if row["status"] == "finished" and made.exists():
                show(axes, read_image(made)[..., :SHOWN, :SHOWN], "")
            axes.set_title(f"{title}\n{verdict}", fontsize=9)
