"""The discrimination experiments of Liu and Wang (2002), on redrawn stimuli."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.stats import spearmanr
from torch import Tensor

from texgibbs.app.reports.figures import SYNTHESISED, figure, show_profile
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import require_count
from texgibbs.io.tables import write_table
from texgibbs.perception import discriminate
from texgibbs.perception.stimuli import figure_on_ground, texture_pair

SOURCES = "human", "Malik–Perona", "Liu–Wang"
TABLE_1 = {  # the human figures are Kröse's (1986), as converted by Malik and Perona (1990)
    ("plus", "circle"): (100, 407, 0.135),
    ("plus", "square"): (88.1, 225, 0.036),
    ("L", "plus"): (68.6, 203, 0.027),
    ("L", "M"): (np.nan, 165, 0.023),
    ("triangle", "arrow"): (52.3, 159, 0.018),
    ("plus", "T"): (37.6, 120, 0.015),
    ("plus", "X"): (30.3, 104, 0.014),
    ("T", "L"): (30.6, 90, 0.004),
    ("L_L", "M_L"): (np.nan, 85, 0.001),
    ("R", "mirrored R"): (np.nan, 50, -0.01),
}
ALIKE = "plus / X"  # turned at random these are one texture, so the pair scores 0 by construction


def run(job: Job) -> Outcome:
    draws, options = (
        require_count("draws", job.settings.draws, 2),
        job.settings.options("filters", "window", "bins"),
    )
    drawing = {**job.settings.stimuli, "generator": job.generator}
    upright: dict[str, Any] = drawing | {"rotation": 0}
    scores: dict[str, dict[str, float]] = {}
    shown = {}

    def measure(name: str, make: Callable[[], Tensor], **more: Any) -> None:
        results = [discriminate(make().to(job.device), **options, **more) for _ in range(draws)]
        values, shown[name] = np.array([each.score for each in results]), results[0]
        scores[name] = {"mean": float(values.mean()), "deviation": float(values.std(ddof=1))}

    pairs = [" / ".join(pair) for pair in TABLE_1]
    for name, pair in zip(pairs, TABLE_1, strict=True):
        measure(name, partial(texture_pair, *pair, **drawing))
    for inner, outer in ("plus", "L"), ("L", "plus"):
        measure(
            f"{inner} amid {outer}",
            partial(figure_on_ground, inner, outer, **drawing),
            borders=(84, 168),
        )
    spreads = torch.tensor([10.0, 50.0], device=job.device).sqrt().repeat_interleave(64) / 255
    measure(
        "equal means",
        lambda: (
            0.5
            + spreads
            * torch.randn(1, 1, 128, 128, generator=job.generator, device=job.generator.device).to(
                job.device
            )
        ),
    )

    for name, pair in zip(pairs, TABLE_1, strict=True):
        measure(f"{name}, unturned", partial(texture_pair, *pair, **upright))

    published = np.array(list(TABLE_1.values())).T
    means, deviations = (
        np.array([scores[name][key] for name in pairs]) for key in ("mean", "deviation")
    )
    unturned = np.array([scores[f"{name}, unturned"]["mean"] for name in pairs])
    ranks, unturned_ranks = (
        {
            name: float(spearmanr(own, row, nan_policy="omit")[0])
            for name, row in zip(SOURCES, published, strict=True)
        }
        for own in (means, unturned)
    )
    turned = job.settings.stimuli.get("rotation", 0) >= 45
    write_table(
        job.outputs.path("scores.csv"),
        ("stimulus", "mean", "deviation"),
        ((k, *v.values()) for k, v in scores.items()),
    )
    with figure(job.outputs.path("report.png"), 15, 12) as drawn:
        top, bottom = drawn.subfigures(2, 1, height_ratios=(1, 2.4))
        axes = top.subplots()
        axes.errorbar(
            pairs,
            means,
            deviations,
            color=SYNTHESISED,
            marker="o",
            capsize=3,
            label=f"texgibbs, ± deviation over {draws} draws",
        )
        axes.plot(pairs, unturned, "o", color=SYNTHESISED, fillstyle="none", label="unturned")
        if turned:
            axes.annotate(
                "one texture,\nonce turned",
                (ALIKE, 0),
                (0, 45),
                textcoords="offset points",
                ha="center",
            )
        for name, row, marker in zip(SOURCES, published, "s^x", strict=True):
            axes.plot(
                pairs,
                row * means[1] / row[1],
                marker,
                label=f"{name} (rank correlation {ranks[name]:.2f})",
            )
        axes.set(
            ylabel="score",
            title="Table 1; published figures are scaled to agree on the second pair",
        )
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.legend()
        for area, (name, result) in zip(
            bottom.subfigures(3, 5).flat, list(shown.items())[: -len(pairs)], strict=False
        ):
            show_profile(area, result, name)
    lines = [
        f"{name}: {each['mean']:.4f} ± {each['deviation']:.4f}"
        + " (one texture, once turned)" * (turned and name == ALIKE)
        for name, each in scores.items()
    ]
    lines.append(
        f"Rank correlation with the human data: {ranks['human']:.2f}; "
        f"unturned, {unturned_ranks['human']:.2f}."
    )
    metrics = {
        "scores": scores,
        "rank_correlations": ranks,
        "unturned_rank_correlations": unturned_ranks,
    }
    return Outcome(metrics, lines)
