"""The claims of docs/papers.md. Each is measured from a run's files, and has a check."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from runs import folder_of, metrics_of
from scipy import fft, ndimage
from skimage.segmentation import find_boundaries

import texgibbs
from texgibbs.sketch import matching_pursuit

Found = tuple[str, bool]


@dataclass(frozen=True)
class Claim:
    """`measure` takes the command, and returns what it found and whether `check` holds."""

    name: str
    command: str
    published: str
    check: str
    measure: Callable[[str], Found]


def picture(words: str, name: str = "synthesis") -> torch.Tensor:
    return texgibbs.read_image(folder_of(words) / f"{name}.png")


def seeded() -> torch.Generator:
    return torch.Generator().manual_seed(0)


def learning(words: str) -> Found:
    run = metrics_of(words)
    mean, worst = run["mean_error"], run["worst_error"]
    return (
        f"mean error {mean:.3f}, worst {worst:.3f}, over {len(run['errors'])} filters",
        worst <= 0.05,
    )


def pulses(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    (shift, boxed), (_, alone) = runs["intensity_box"]["repeat"], runs["intensity"]["repeat"]
    found = (
        f"correlation {boxed:.2f} at a shift of {shift}; with intensity alone, at most {alone:.2f}"
    )
    return found, shift == 8 and boxed > 0.7 and alone < 0.3


def marginals(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    weight = runs["gaussian"]["coefficients"]["Dx"][1]
    worst = max(max(runs[name]["errors"].values()) for name in ("gradient", "gradient_laplacian"))
    return f"λ = {weight:.4f}; designed marginals within {worst:.3f}", abs(
        24 * weight - 1
    ) < 0.05 and worst < 0.02


def sines(words: str) -> Found:
    peaks = [each["spectral_peak"] for each in metrics_of(words)["variants"].values()]
    return f"periods {peaks[0]:g} and {peaks[1]:g}", peaks == [16, 32]


def pursuit(words: str) -> Found:
    made, bank = (
        picture(words),
        texgibbs.SpectralHistogram.from_exemplar(picture(words, "exemplar")),
    )
    shuffled = made.flatten()[torch.randperm(made.numel(), generator=seeded())].view_as(made)
    ours, noise = (float(bank.errors(each).mean()) for each in (made, shuffled))
    found = (
        f"with {len(metrics_of(words)['errors'])} filters, gravel's error over Liu and Wang's is "
        f"{ours:.3f}; its shuffled pixels' is {noise:.3f}"
    )
    return found, ours < noise / 3


def fabric(words: str) -> Found:
    made = picture(words)[0, 0].numpy()
    power = np.abs(fft.fft2(made - made.mean())) ** 2
    across, down = int(power[0, :64].argmax()), int(power[:64, 0].argmax())
    share = 2 * (power[0, across] + power[down, 0]) / power.sum()
    found = (
        f"an even weave of {across} by {down} threads holds {share:.0%} of the variance; "
        "the exemplar has 16 by 12"
    )
    return found, share > 0.7 and abs(across - 16) <= 1 and abs(down - 12) <= 1


def textons(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    circles, sharp, crosses = (runs[name]["whole_textons"][0] for name in runs)
    wanted = runs["circles"]["whole_textons"][1] * (96 / 128) ** 2
    found = (
        f"of {wanted:.0f} expected, {circles} exact circles; {sharp} without diffusion; "
        f"{crosses} crosses"
    )
    return found, abs(circles / wanted - 1) < 1 / 3 and max(sharp, crosses) < circles / 2


def criteria(words: str) -> Found:
    runs = metrics_of(words)["variants"]
    pairs = {
        name: [runs[f"{name}_{kind}"]["bank_error"] for kind in ("covariance", "l1")]
        for name in ("gravel", "grass", "brick")
    }
    found = "; ".join(f"{name} {a:.3f} against {b:.3f}" for name, (a, b) in pairs.items())
    return f"L1 error over 47 filters: {found}", all(b < 1.05 * a for a, b in pairs.values())


def blending(_: str) -> Found:
    models = [
        texgibbs.load_model(folder_of(f"experiment=csa example={name}") / "model.pt")
        for name in ("grass", "brick")
    ]
    share = (torch.arange(256) >= 128).float().expand(128, -1)
    halves = torch.cat(texgibbs.blend(*models, share, generator=seeded()).split(128, 3))
    (own, far), (other, near) = (each.errors(halves).mean(1).tolist() for each in models)
    found = (
        f"each half of grass and brick has error {own:.2f} and {near:.2f} under its own "
        f"model; {other:.2f} and {far:.2f} under the other"
    )
    return found, max(own, near) < min(far, other) / 2


def matching(words: str) -> Found:
    error = 2 * metrics_of(words)["mean_error"]
    return f"L1 error {error:.3f} on gravel", error < 0.05


def _scores(words: str) -> dict[str, float]:
    return {name: each["mean"] for name, each in metrics_of(words)["scores"].items()}


def extremes(words: str) -> Found:
    pairs = {k: v for k, v in _scores(words).items() if "/" in k and "unturned" not in k}
    top, mirrored = pairs["plus / circle"], pairs["R / mirrored R"]
    return f"{top:.3f}; {mirrored:.3f}", top == max(pairs.values()) and abs(mirrored) < 0.005


def ranking(words: str) -> Found:
    run, scores = metrics_of(words), _scores(words)
    turned, upright = (run[f"{kind}rank_correlations"]["human"] for kind in ("", "unturned_"))
    found = (
        f"{turned:.2f} with turned elements, where (+ X) is one texture and scores "
        f"{scores['plus / X']:.3f}; {upright:.2f} with upright ones, where it scores "
        f"{scores['plus / X, unturned']:.3f}"
    )
    return found, turned > 0.9 and upright > 0.6


def nonlinearity(words: str) -> Found:
    plain, decorated = (_scores(words)[name] for name in ("L / M", "L_L / M_L"))
    return f"{plain:.3f} and {decorated:.3f}: **not reproduced**", abs(plain - decorated) < 0.005


def asymmetry(words: str) -> Found:
    plus, ell, means = (_scores(words)[k] for k in ("plus amid L", "L amid plus", "equal means"))
    return f"{plus:.3f} and {ell:.3f}; they score {means:.2f}", 0 < plus < ell and means > 0.1


def near(lines: NDArray, others: NDArray) -> float:
    """The share of `lines` that lies within five pixels of `others`."""
    return float((ndimage.distance_transform_edt(~others)[lines] <= 5).mean())


def boundaries(words: str) -> Found:
    y, x = np.indices((256, 256)) - 128
    truth = find_boundaries(np.where(x * x + y * y < 70**2, 2, x >= 0))
    drawn = picture(words, "boundaries")[0, 0].numpy() > 0
    right, found = near(drawn, truth), near(truth, drawn)
    return (
        f"on three photographs, {right:.0%} of the boundaries lie within 5 pixels of a "
        f"border, and {found:.0%} the other way round",
        min(right, found) > 0.85,
    )


def annealing(words: str) -> Found:
    best, median = (metrics_of(words)[key] for key in ("chi_square", "median_distance"))
    return f"on grass {best:.0f}; median of the last 25 steps {median:.0f}", median < 70


def scenarios(words: str) -> Found:
    best, medians = (metrics_of(words)[key] for key in ("distances", "median_distances"))
    found = "; ".join(
        f"{step} step: medians {medians[f'traditional_{step}']:.0f} and "
        f"{medians[f'csa_{step}']:.0f}, "
        f"CSA's best {best[f'csa_{step}']:.0f}"
        for step in ("published", "default")
    )
    ratios = [medians[f"traditional_{s}"] / medians[f"csa_{s}"] for s in ("published", "default")]
    return f"on grass, {found}. The gap is **not reproduced**", all(
        2 / 3 < each < 2 for each in ratios
    )


def sparseness(_: str) -> Found:
    image = texgibbs.example_image("brick")[..., :200, :200]
    ours = matching_pursuit(image, atoms=300).explained(image)
    power = np.sort(fft.dctn((image - image.mean())[0, 0].numpy(), norm="ortho") ** 2, None)
    cosines = power[-300:].sum() / power.sum()
    return (
        f"they explain {ours:.0%} of a crop of brick; the 300 largest DCT terms {cosines:.0%}",
        ours > cosines,
    )


def layout(least: float, most: float) -> Callable[[str], Found]:
    def measure(words: str) -> Found:
        scores = metrics_of(words)["held_out_log_likelihood"]
        model, marked, plain = (scores[key] for key in ("model", "marked_poisson", "poisson"))
        found = f"{model:.2f}; marked Poisson {marked:.2f}; Poisson {plain:.2f}"
        return found.replace("-", "−"), least < model - marked < most

    return measure


CLAIMS = {
    "frame": [
        Claim(
            "Learning and pursuit (Algorithms 1 to 3)",
            "frame",
            "error 0.035 for the first filter",
            "no error above 0.05",
            learning,
        ),
        Claim(
            "Pulses (Experiment 1)",
            "paper/pulses",
            "period 8 with the box filter, none with intensity alone",
            "above 0.7 at 8; below 0.3",
            pulses,
        ),
        Claim(
            "Given marginals (Experiment 2)",
            "paper/marginals",
            "λ = 0.40, where theory gives 1/24 = 0.0417",
            "λ within 5% of theory; within 0.02",
            marginals,
        ),
        Claim(
            "Sine waves (Experiment 3)",
            "paper/sines",
            "periods 16 and 32",
            "the same periods",
            sines,
        ),
        Claim(
            "Filter by filter (Figures 5 to 8)",
            "paper/pursuit",
            "six filters suffice for fur",
            "under a third of the shuffled error",
            pursuit,
        ),
        Claim(
            "Fabric (Figure 11)",
            "paper/fabric",
            "a weave with two faults",
            "over 70%, and within one thread",
            fabric,
        ),
        Claim(
            "Textons (§7)",
            "paper/textons",
            "circles form with diffusion; crosses are harder",
            "circles within a third of that; the others under half as many",
            textons,
        ),
        Claim(
            "Choosing by Eq. 30 against by L1",
            "paper/criteria",
            "proposed, not tried",
            "L1 is at most 5% worse on each",
            criteria,
        ),
        Claim(
            "Potentials that vary (Eq. 22)",
            "blend",
            "proposed, not tried",
            "under half as much",
            blending,
        ),
    ],
    "liu_wang": [
        Claim(
            "Synthesis (§2.3)",
            "spectral joint=false size=128",
            "L1 error 0.028 after 4,000 sweeps",
            "under 0.05",
            matching,
        ),
        Claim(
            "The easiest and hardest pair (Table 1)",
            "paper/discrimination",
            "(+ O) 0.135; (R, mirrored R) −0.01",
            "the highest of all; within 0.005 of 0",
            extremes,
        ),
        Claim(
            "Rank correlation with people, over seven pairs",
            "paper/discrimination",
            "0.96",
            "above 0.9; above 0.6",
            ranking,
        ),
        Claim(
            "Nonlinearity",
            "paper/discrimination",
            "(L M) 0.023, above (L_L M_L) 0.001",
            "within 0.005 of each other",
            nonlinearity,
        ),
        Claim(
            "Asymmetry (Figures 8 and 10)",
            "paper/discrimination",
            "+ amid L 0.005, L amid + 0.018; noises with equal means differ",
            "the same order; above 0.1",
            asymmetry,
        ),
        Claim(
            "Boundaries (Figure 11)",
            "segment",
            "the outline of a cheetah",
            "both above 85%",
            boundaries,
        ),
    ],
    "csa": [
        Claim(
            "Annealing (Eq. 3 and 4)",
            "csa example=grass",
            "distance 30 to 70 on D29",
            "median under 70",
            annealing,
        ),
        Claim(
            "Traditional scenario against CSA (Figures 2 and 3)",
            "paper/csa_scenarios",
            "7,000 to 10,000 against 30 to 70",
            "ratios of the medians between ⅔ and 2",
            scenarios,
        ),
    ],
    "sketch": [
        Claim(
            "A sparse sketch (§2)",
            "sketch atoms=300",
            "about 300 bases for 200×200 pixels",
            "more than the DCT",
            sparseness,
        ),
        Claim(
            "The layout of brick (§3)",
            "sketch example=brick",
            "40 to 60 features",
            "over 1 above marked Poisson",
            layout(1, np.inf),
        ),
        Claim(
            "The layout of grass",
            "sketch example=grass",
            "",
            "within 0.1 of marked Poisson: no gain",
            layout(-0.1, 0.1),
        ),
    ],
}
