"""The claims of docs/papers.md, each measured from a run's files."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from runs import folder_of, metrics_of
from scipy import fft, ndimage
from skimage.segmentation import find_boundaries

import texgibbs
from texgibbs.sketch import matching_pursuit


class Found(NamedTuple):
    """What a run gave, and two judgements of it.

    `reproduced` is by the paper's own criterion, and None if that cannot be applied here.
    `within_limit` guards against regressions. Those limits were set knowing the results, so they
    are no evidence for a paper, and a better result never fails one.
    """

    text: str
    reproduced: bool | None
    within_limit: bool


@dataclass(frozen=True)
class Claim:
    """A `published` result, and the command that tries it. `measure` takes that command."""

    name: str
    command: str
    published: str
    measure: Callable[[str], Found]


def picture(words: str, name: str = "synthesis") -> torch.Tensor:
    return texgibbs.read_image(folder_of(words) / f"{name}.png")


def seeded() -> torch.Generator:
    return torch.Generator().manual_seed(0)


def learning(words: str) -> Found:
    run = metrics_of(words)
    mean, worst = run["mean_error"], run["worst_error"]
    found = (
        f"over {len(run['errors'])} filters the mean error is {mean:.3f}, and the worst {worst:.3f}"
    )
    return Found(found, worst <= 0.035, worst <= 0.05)


def pulses(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    (shift, boxed), (_, alone) = runs["intensity_box"]["repeat"], runs["intensity"]["repeat"]
    found = (
        f"correlation {boxed:.2f} at a shift of {shift}; with intensity alone, at most {alone:.2f}"
    )
    return Found(found, shift == 8 and boxed > 0.5 > alone, boxed > 0.7 and alone < 0.3)


def marginals(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    weight = runs["gaussian"]["coefficients"]["Dx"][1]
    worst = max(max(runs[name]["errors"].values()) for name in ("gradient", "gradient_laplacian"))
    found = f"λ = {weight:.4f}, where 1/24 = 0.0417; the marginals' errors are at most {worst:.3f}"
    agrees = abs(24 * weight - 1) < 0.05
    return Found(found, agrees and worst <= 0.035, agrees and worst < 0.02)


def sines(words: str) -> Found:
    peaks = [each["spectral_peak"] for each in metrics_of(words)["variants"].values()]
    return Found(f"periods {peaks[0]:g} and {peaks[1]:g}", peaks == [16, 32], peaks == [16, 32])


def pursuit(words: str) -> Found:
    made, bank = (
        picture(words),
        texgibbs.SpectralHistogram.from_exemplar(picture(words, "exemplar")),
    )
    shuffled = made.flatten()[torch.randperm(made.numel(), generator=seeded())].view_as(made)
    ours, noise = (float(bank.errors(each).mean()) for each in (made, shuffled))
    found = (
        f"with {len(metrics_of(words)['errors'])} filters, gravel's error over Liu and Wang's 47 "
        f"is {ours:.3f}; shuffling its pixels gives {noise:.3f}"
    )
    return Found(found, None, ours < noise / 3)


def fabric(words: str) -> Found:
    made = picture(words)[0, 0].numpy()
    power = np.abs(fft.fft2(made - made.mean())) ** 2
    across, down = int(power[0, :64].argmax()), int(power[:64, 0].argmax())
    share = 2 * (power[0, across] + power[down, 0]) / power.sum()
    found = (
        f"an even weave of {across} by {down} threads holds {share:.0%} of the variance; "
        "the exemplar has 16 by 12"
    )
    alike = abs(across - 16) <= 1 and abs(down - 12) <= 1
    return Found(found, alike and share > 0.5, alike and share > 0.7)


def textons(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    circles, sharp, crosses = (runs[name]["whole_textons"][0] for name in runs)
    wanted = runs["circles"]["whole_textons"][1] * (96 / 128) ** 2
    found = (
        f"where {wanted:.0f} elements are expected, {circles} exact circles form, and {sharp} "
        f"without diffusion; {crosses} crosses form, with wider diffusion and 2.5 times the steps"
    )
    return Found(found, min(circles, crosses) > wanted / 2, abs(circles / wanted - 1) < 1 / 3)


def criteria(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    pairs = {
        name: [runs[f"{name}_{kind}"]["bank_error"] for kind in ("covariance", "l1")]
        for name in ("gravel", "grass", "brick")
    }
    found = "; ".join(f"{name} {a:.3f} against {b:.3f}" for name, (a, b) in pairs.items())
    found = f"the L1 error over 47 filters, Eq. 30 against L1: {found}"
    return Found(found, None, all(b < 1.05 * a for a, b in pairs.values()))


def blending(_: str) -> Found:
    models = [
        texgibbs.load_model(folder_of(f"experiment=csa example={name}") / "model.pt")
        for name in ("grass", "brick")
    ]
    share = (torch.arange(256) >= 128).float().expand(128, -1)
    halves = torch.cat(texgibbs.blend(*models, share, generator=seeded()).split(128, 3))
    (own, far), (other, near) = (each.errors(halves).mean(1).tolist() for each in models)
    found = (
        f"a picture's grass and brick halves have errors of {own:.2f} and {near:.2f} under their "
        f"own models, and {far:.2f} and {other:.2f} under each other's"
    )
    return Found(found, None, max(own, near) < min(far, other) / 2)


def matching(words: str) -> Found:
    error = 2 * metrics_of(words)["mean_error"]
    return Found(f"{error:.3f} on gravel, by projection", error <= 0.028, error < 0.05)


def _scores(words: str) -> dict[str, float]:
    return {name: each["mean"] for name, each in metrics_of(words)["scores"].items()}


def extremes(words: str) -> Found:
    pairs = {k: v for k, v in _scores(words).items() if "/" in k and "unturned" not in k}
    top, mirrored = pairs["plus / circle"], pairs["R / mirrored R"]
    agrees = top == max(pairs.values()) and mirrored < 0.005
    return Found(f"{top:.3f} and {mirrored:.3f}", agrees, agrees)


def ranking(words: str) -> Found:
    run, scores = metrics_of(words), _scores(words)
    turned, upright = (run[f"{kind}rank_correlations"]["human"] for kind in ("", "unturned_"))
    found = (
        f"{turned:.2f} with turned elements, where (+ X) is one texture and scores "
        f"{scores['plus / X']:.3f}; {upright:.2f} with upright ones, where it scores "
        f"{scores['plus / X, unturned']:.3f}"
    )
    return Found(found, upright >= 0.96, turned > 0.9 and upright > 0.6)


def nonlinearity(words: str) -> Found:
    plain, decorated = (_scores(words)[name] for name in ("L / M", "L_L / M_L"))
    return Found(f"{plain:.3f} and {decorated:.3f}", plain > 2 * decorated, plain > 0)


def asymmetry(words: str) -> Found:
    plus, ell, means = (_scores(words)[k] for k in ("plus amid L", "L amid plus", "equal means"))
    found = f"{plus:.3f} and {ell:.3f}; the noises score {means:.2f}"
    return Found(found, plus < ell and means > 0, 0 < plus < ell and means > 0.1)


def near(lines: NDArray, others: NDArray) -> float:
    """The share of `lines` that lies within five pixels of `others`."""
    return float((ndimage.distance_transform_edt(~others)[lines] <= 5).mean())


def boundaries(words: str) -> Found:
    y, x = np.indices((256, 256)) - 128
    truth = find_boundaries(np.where(x * x + y * y < 70**2, 2, x >= 0))
    drawn = picture(words, "boundaries")[0, 0].numpy() > 0
    right, found = near(drawn, truth), near(truth, drawn)
    return Found(
        f"on a mosaic of grass, brick, and gravel that is enlarged twofold, {right:.0%} of the "
        f"boundaries lie within 5 pixels of a true border, and {found:.0%} the other way round",
        None,
        min(right, found) > 0.85,
    )


def annealing(words: str) -> Found:
    best, median = (metrics_of(words)[key] for key in ("chi_square", "median_distance"))
    found = f"{best:.0f} on grass; the median of the last 25 steps is {median:.0f}"
    return Found(found, median <= 70, median < 70)


def scenarios(words: str) -> Found:
    medians = metrics_of(words)["median_distances"]
    found = ", and ".join(
        f"{medians[f'traditional_{step}']:.0f} against {medians[f'csa_{step}']:.0f} "
        f"with the {step} step"
        for step in ("published", "default")
    )
    lead = medians["traditional_published"] / medians["csa_published"]
    worst = max(medians["csa_published"], medians["csa_default"])
    return Found(f"the median distances on grass are {found}", lead > 30, worst < 100)


def sparseness(_: str) -> Found:
    image = texgibbs.example_image("brick")[..., :200, :200]
    ours = matching_pursuit(image, atoms=300).explained(image)
    power = np.sort(fft.dctn((image - image.mean())[0, 0].numpy(), norm="ortho") ** 2, None)
    cosines = power[-300:].sum() / power.sum()
    return Found(
        f"they explain {ours:.0%} of the variance of brick, and 300 DCT terms {cosines:.0%}",
        None,
        ours > cosines,
    )


def layout(least: float) -> Callable[[str], Found]:
    def measure(words: str) -> Found:
        scores = metrics_of(words)["held_out_log_likelihood"]
        model, marked, plain = (scores[key] for key in ("model", "marked_poisson", "poisson"))
        found = f"{model:.2f}, against {marked:.2f} for marked Poisson and {plain:.2f} for Poisson"
        return Found(found.replace("-", "−"), None, model - marked > least)

    return measure


CLAIMS = {
    "frame": [
        Claim(
            "Learning and pursuit (Algorithms 1 to 3)",
            "frame filters=frame tolerance=0.035",
            "learning brings a filter's error down to 0.035",
            learning,
        ),
        Claim(
            "Pulses (Experiment 1)",
            "paper/pulses",
            "the period of 8 appears with the box filter, and not with intensity alone",
            pulses,
        ),
        Claim(
            "Given marginals (Experiment 2)",
            "paper/marginals",
            "the marginals are matched, and the Gaussian's λ agrees with the theoretical 1/24",
            marginals,
        ),
        Claim(
            "Sine waves (Experiment 3)",
            "paper/sines",
            "waves of periods 16 and 32 are synthesised",
            sines,
        ),
        Claim(
            "Filter by filter (Figures 5 to 8)",
            "paper/pursuit",
            "six filters suffice for fur, judged by eye",
            pursuit,
        ),
        Claim(
            "Fabric (Figure 11)", "paper/fabric", "a regular weave forms, with two faults", fabric
        ),
        Claim(
            "Textons (§7)",
            "paper/textons",
            "with diffused targets both circles and crosses form, and crosses are harder",
            textons,
        ),
        Claim("Choosing by Eq. 30 or by L1", "paper/criteria", "proposed, but not tried", criteria),
        Claim("Potentials that vary (Eq. 22)", "blend", "proposed, but not tried", blending),
    ],
    "liu_wang": [
        Claim(
            "Synthesis (§2.3)",
            "spectral joint=false size=128",
            "the L1 error falls to 0.028",
            matching,
        ),
        Claim(
            "The easiest and hardest pair (Table 1)",
            "paper/discrimination",
            "(+ O) scores highest, at 0.135; (R, mirrored R) cannot be told apart, at −0.01",
            extremes,
        ),
        Claim(
            "Agreement with people, over seven pairs",
            "paper/discrimination",
            "a rank correlation of 0.96",
            ranking,
        ),
        Claim(
            "Nonlinearity",
            "paper/discrimination",
            "(L M) scores 0.023, far above (L_L M_L) at 0.001",
            nonlinearity,
        ),
        Claim(
            "Asymmetry (Figures 8 and 10)",
            "paper/discrimination",
            "+ amid L scores 0.005, less than L amid + at 0.018; equal-mean noises differ",
            asymmetry,
        ),
        Claim(
            "Boundaries (Figure 11)",
            "segment",
            "a cheetah's outline is found, judged by eye",
            boundaries,
        ),
    ],
    "csa": [
        Claim(
            "Annealing (Eq. 3 and 4)",
            "csa example=grass",
            "the distance falls to between 30 and 70, on Brodatz's D29",
            annealing,
        ),
        Claim(
            "The traditional scenario and CSA (Figures 2 and 3)",
            "paper/csa_scenarios",
            "the traditional scenario ends about 100 times as far from the target as CSA",
            scenarios,
        ),
    ],
    "sketch": [
        Claim(
            "A sparse sketch (§2)",
            "sketch atoms=300",
            "about 300 bases describe 200×200 pixels, judged by eye",
            sparseness,
        ),
        Claim(
            "The layout of brick (§3)",
            "sketch example=brick",
            "40 to 60 features give a similar layout, judged by eye",
            layout(1),
        ),
        Claim("The layout of grass", "sketch example=grass", "not tried", layout(-0.1)),
    ],
}
