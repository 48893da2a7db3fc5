"""Which keys each experiment reads, and where its defaults differ from those in `keys.py`."""

from dataclasses import asdict, dataclass, field, replace
from importlib import resources
from typing import Any

import yaml

from texgibbs.app.settings.keys import KEYS, Settings

RUN = "task seed device threads out overwrite resume checkpoint_seconds objective observers"
EXEMPLAR = "image example shrink periodic flatten robust ignore"
OUTPUT = "size samples animation"
SWEEPS = "backend move"
LEARNING = f"{EXEMPLAR} {OUTPUT} {SWEEPS} levels select steps chains rule rate tolerance batch"
SCAN = "observed zoom blur noise"
STRUCTURES = (
    f"{SCAN} greys outside background probabilities known origin fractions spacing unit formats "
    "pores permeability mask batch"
)
# Any experiment accepts these, so that one file or sweep can serve several.
SHARED = f"{RUN} {EXEMPLAR} {OUTPUT} {SWEEPS} model filters levels select steps sweeps batch"
# The numbers that metrics.json can hold. Those that compare methods come first.
FIGURES = (
    *("score", "score_of_halves", "copied", "seconds", "converged"),
    *("mean_error", "worst_error", "misfit", "noise", "steps", "chi_square", "median_distance"),
    *("steered_sweeps", "plain_sweeps", "r_hat", "effective_samples", "tail_samples", "mixed"),
    *("accuracy", "peak_gradient", "explained", "atoms", "sampled_atoms"),
)


@dataclass(frozen=True)
class Experiment:
    """`summary` is its line in `--help`."""

    summary: str
    uses: str
    changed_defaults: dict[str, Any] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        """Those that it can read."""
        return [each for each in KEYS if each in f"{RUN} {self.uses}".split()]

    def defaults(self, task: str) -> dict[str, Any]:
        """The value of each key that it accepts."""
        values, accepted = Settings(task, **self.changed_defaults), {*SHARED.split(), *self.keys}
        return {key: value for key, value in asdict(values).items() if key in accepted}


def _in_file(name: str) -> dict[str, Any]:
    """The defaults in an experiment's own file."""
    file = resources.files("texgibbs.conf") / "experiment" / f"{name}.yaml"
    return {
        k: v for k, v in yaml.safe_load(file.read_bytes()).items() if k not in ("defaults", "task")
    }


EXPERIMENTS = {
    "frame": Experiment(
        "learn a maximum-entropy model of a texture (the default)",
        f"{LEARNING} filters bins column criterion diffusion thorough local_mean stages guide "
        "colour",
        _in_file("frame"),
    ),
    "spectral": Experiment(
        "match histograms: the best-looking results, or to fill a hole",
        f"{EXEMPLAR} {OUTPUT} {SWEEPS} {SCAN} planes maps mask start filters levels bins joint "
        "learned novelty solver steps sweeps tolerance formats batch",
        _in_file("spectral"),
    ),
    "phases": Experiment(
        "pictures or 3-D volumes of phases, from sections of a rock or a material",
        f"{OUTPUT} {STRUCTURES} image planes periodic flatten ignore levels novelty windows sweeps "
        "backend",
    ),
    "csa": Experiment(
        "a field of pixel pairs, by Controllable Simulated Annealing",
        f"{LEARNING} offsets reach statistic grey normalise scenario sweeps colour",
        _in_file("csa"),
    ),
    "energy": Experiment(
        "train a network of your own as an energy",
        f"{EXEMPLAR} {OUTPUT} energy sampler levels steps sweeps chains rate guide tolerance "
        "colour",
    ),
    "sketch": Experiment(
        "sparse image bases, and a model of their layout",
        f"{EXEMPLAR} {OUTPUT} atoms threshold window posterior steps activity spread noise select "
        "share",
        {"example": "brick", "window": None, "select": 50},
    ),
    "sample": Experiment(
        "new pictures from a saved model",
        f"{OUTPUT} {SWEEPS} {STRUCTURES} model coupling levels start sweeps steer temperature "
        "steps solver tolerance guide colour energy",
    ),
    "likelihood": Experiment(
        "the likelihood of pictures under frame or csa models, in bits per pixel",
        f"{SWEEPS} image example periodic model coupling levels size chains sweeps",
        {"size": 64, "move": "overrelaxed", "chains": 4, "sweeps": 2500},
    ),
    "blend": Experiment(
        "one picture that passes from one model's texture to another's",
        f"{OUTPUT} {SWEEPS} model other mask sweeps",
        {"sweeps": 40},
    ),
    "design": Experiment(
        "a model from histograms or moments that you give",
        f"{OUTPUT} {SWEEPS} filters targets levels steps tolerance",
        {"filters": ["Dx"], "levels": 64, "size": [1, 256], "steps": 400, "tolerance": 0.05},
    ),
    "discriminate": Experiment(
        "score the border between two textures",
        "image example other filters window bins",
        {"filters": "discrimination"},
    ),
    "segment": Experiment(
        "find texture boundaries and regions",
        "image regions filters window bins",
        {"filters": "analysis", "bins": 8},
    ),
    "classify": Experiment(
        "label images from a folder of examples",
        "image classes filters tile bins holdout",
        {"filters": "analysis", "bins": 8},
    ),
}
# Fits side by side, by the key `fit`.
COMPARISONS = {
    name: replace(each, uses=f"{each.uses} fit variants measures")
    for name, each in EXPERIMENTS.items()
    if name in ("frame", "design")
}
# These run only through the files of conf/experiment/paper, or a user's like them.
OTHER_TASKS = {
    "compare": COMPARISONS["frame"],
    "paper_scenarios": Experiment(
        "Gimel'farb's two scenarios",
        f"{EXEMPLAR} {SWEEPS} levels size offsets select steps sweeps",
        {
            "example": "grass",
            "size": [128, 128],
            "offsets": "pursuit",
            "select": 30,
            "steps": 300,
            "sweeps": 300,
        },
    ),
    "paper_entropy": Experiment(
        "the entropy of FRAME's models, as pursuit adds filters",
        f"{EXEMPLAR} {SWEEPS} counts steps chains sweeps",
        {"steps": 600, "chains": 2, "sweeps": 600},
    ),
    "paper_discrimination": Experiment(
        "Liu and Wang's table of texture pairs",
        "filters window bins draws stimuli",
        {"filters": "discrimination"},
    ),
}
TASKS = EXPERIMENTS | OTHER_TASKS
IN_FILES = "frame", "spectral", "csa"
USERS_TASK = Experiment("a function in a user's own package", " ".join(KEYS), _in_file("frame"))
