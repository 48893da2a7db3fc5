"""Every key, once: its type, its usual default and its help. `experiments.py` says who reads it."""

from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any

Form = tuple[str, tuple[type, ...]]
# OmegaConf has no unions with lists, so such keys are `Any`, with one of these as their `form`.
PATHS = "a path or a list of paths", (str, int, list)
SIZE = "one side or a list such as [256,256]", (int, list)
LENGTHS = "a number, or a list with one for each axis", (int, float, list)
LIST = "a list", (list,)
NAME_OR_LIST = "a name or a list", (str, list)
MAPPING = "a mapping such as {name: value}", (dict,)


def key(
    default: Any, meaning: str, form: Form | None = None, path: bool = False, **per_experiment: str
) -> Any:
    """A key. A `path` names an input. The rest add to the `meaning` in the experiments named."""
    about = {
        "meaning": meaning,
        "form": form,
        "path": path or form == PATHS,
        "per_experiment": per_experiment,
    }
    return field(default_factory=lambda: deepcopy(default), metadata=about)


@dataclass
class Settings:
    """A run's keys. Null leaves a choice to the library. `read` holds those looked at so far."""

    task: str = key("frame", "the code that runs: set by experiment=, or a function of yours")

    # The exemplar, and other inputs.
    image: Any = key(
        None,
        "the exemplar; the same as IMAGE, but it can be a list or be swept over",
        PATHS,
        phases="sections of an isotropic material, or a volume",
    )
    example: str | None = key(
        "gravel",
        "the exemplar if there is no image: gravel, grass, brick or tissue; the drawn fabric, "
        "circles or crosses; the signals pulses, sine16 or sine32",
    )
    planes: Any = key(None, "for a volume: three sections, in the planes [xy,xz,yz]", PATHS)
    maps: Any = key(None, "height or other maps, aligned with the image", PATHS)
    column: int | str | None = key(None, "the column of a table that holds the signal")
    shrink: int | str = key("auto", "shrink the exemplar by this factor; auto: to 512×512")
    periodic: bool | None = key(False, "the exemplar wraps around")
    flatten: bool | None = key(False, "take uneven lighting out of the exemplar")
    robust: bool | None = key(True, "replace outliers, keep exact values, skip transparent pixels")
    ignore: Any = key(
        None,
        "what to leave out of the exemplar: a mask, border, or for phases a value",
        ("a path, border, a value or a list of those", (str, int, float, list)),
        path=True,
    )
    spacing: Any = key(None, "a pixel's length, or [z,y,x]; by default the file's own", LENGTHS)
    unit: str | None = key(None, "that of spacing, such as um; a given spacing has none otherwise")
    model: Any = key(
        None, "a saved model.pt, ising or potts", PATHS, likelihood="or a list of them"
    )
    coupling: float | None = key(None, "for ising or potts: how much neighbours agree")
    other: str | None = key(
        None, "the second input", path=True, blend="a model", discriminate="a picture"
    )
    classes: str | None = key(None, "a folder with a file or a subfolder for each class", path=True)

    # The evidence.
    observed: str | None = key(
        None, "a coarse or noisy scan that the result must explain", path=True
    )
    zoom: Any = key(
        None,
        "the exemplar's pixels per observed pixel; by default from the files",
        LENGTHS,
        phases="it may be fractional",
    )
    blur: float | None = key(
        None,
        "the standard deviation of the scan's blur, in output pixels; by default estimated for "
        "phases, and otherwise 0",
    )
    outside: Any = key(
        "auto",
        "what in a scan of phases is no specimen: a mask, a value, or null for nothing",
        ("auto, a path or a value", (str, int, float)),
        path=True,
    )
    background: str | None = key(
        "auto", "auto removes cupping, drift and rings from a scan of phases; none leaves them"
    )
    noise: float | None = key(
        None,
        "the standard deviation of the noise; by default estimated",
        sketch="that of the image, for posterior",
    )
    greys: Any = key(None, "each phase's value in observed; by default estimated", LIST)
    probabilities: Any = key(None, "a map of probabilities for each phase", PATHS)
    known: str | None = key(None, "a table of y,x,phase or z,y,x,phase to honour", path=True)
    origin: Any = key(None, "[y,x] of the first site's corner, if known is in real units", LIST)
    fractions: Any = key(None, "the share of each phase, in rising order of their values", LIST)
    mask: str | None = key(
        None,
        "a picture that is white on what is to be filled",
        path=True,
        phases="or a stack",
        sample="a hole in observed",
        blend="by the other model; by default a ramp",
    )
    start: str | None = key(
        None, "a picture to begin from", path=True, sample="or gaussian or noise"
    )

    # The model.
    filters: Any = key(
        None,
        "a preset, a list of filters, {name: kernel}, or a _target_",
        ("a preset, a list of filters, {name: kernel} or a _target_", (str, list, dict)),
        frame="or learned, which is the default for a photograph; or bank",
        spectral="by default liu_wang",
    )
    energy: Any = key(
        None,
        "the _target_ of a torch module, with any arguments",
        ("a mapping with a _target_", (dict,)),
        sample="that of a model of experiment=energy",
    )
    levels: int | None = key(
        None,
        "how many grey levels or labels, 2 to 256",
        frame="by default 16, 12 with a bank, or 2 if binary",
        spectral="by default the exemplar's full depth",
        phases="it splits a photograph into phases; 2 for object ids",
        csa="by default 16, or 2 if binary",
        energy="for sampler=gibbs; by default 8",
        sample="for potts; by default that of greys",
    )
    bins: int | None = key(11, "bins in each histogram")
    select: int | str | None = key(
        None,
        "the most filters, families of pairs or features that pursuit picks",
        frame="by default 59 learned ones, or 14 of a bank; or all of it",
        csa="or all",
    )
    criterion: str | None = key(None, "how pursuit scores a bank's filters: l1 or covariance")
    diffusion: Any = key(
        None, "for a bank: first learn targets blurred by these widths in bins", LIST
    )
    thorough: bool | None = key(None, "for a bank: false fits faster, but gives a poorer model")
    local_mean: bool | None = key(None, "for a bank: also match local means, against blotches")
    guide: float | str | None = key(
        "auto",
        "the noise on the Gaussian picture that guides each chain, in the exemplar's deviations; "
        "null: no guide",
        frame="for learned filters; auto begins at 0.8",
        sample="auto is the fit's",
    )
    joint: bool | str | None = key(
        None, "match joint histograms, coarse to fine; auto: unless filters or a solver is named"
    )
    learned: bool | None = key(None, "also match filters learned from the exemplar")
    novelty: float | None = key(None, "0 may keep the exemplar's layout; 1 keeps only its elements")
    windows: str | None = key("auto", "cubes or slices; auto: cubes if the image is a volume")
    offsets: Any = key(None, "pursuit, threshold, or a list of [dy,dx]", NAME_OR_LIST)
    reach: int | None = key(None, "the longest offset that is tried")
    statistic: str | None = key(None, "what is counted of a pair: difference or cooccurrence")
    grey: bool | None = key(None, "also learn a potential on the grey level")
    normalise: bool | None = key(None, "spread the levels over the exemplar's whole range")
    targets: Any = key(
        [{"values": list(range(-5, 6)), "histogram": [3, 25, 11, 6, 2, 6, 2, 6, 11, 25, 3]}],
        "for each filter, {values:[...],histogram:[...]} or {moments:[...]}, in levels",
        LIST,
    )
    atoms: int | None = key(None, "how many bases to place")
    threshold: float | None = key(None, "place bases until none exceeds this many deviations")
    posterior: str | None = key(None, "then sample the sketch: metropolis or gibbs")
    activity: float | None = key(None, "for posterior: the prior probability that a base is active")
    spread: float | None = key(None, "for posterior: the prior deviation of a coefficient")
    share: float | None = key(None, "the share of empty pixels used in fitting the layout")
    window: int | None = key(
        29, "the side of a window, in pixels", sketch="only the bases in a random one compete"
    )
    regions: int | None = key(None, "how many textures there are; by default it is found")
    tile: int = key(32, "the side of the tiles that the examples are cut into")
    holdout: float = key(0.5, "the share of each example on which accuracy is measured")

    # Learning and sampling.
    steps: int | None = key(
        None,
        "the most steps: of learning, with one sweep each, or of projection",
        sketch="for posterior, with twenty moves each",
    )
    sweeps: int | str | None = key(
        None,
        "Gibbs sweeps",
        spectral="the most, for the solvers that take them",
        phases="of the last stage",
        energy="or Langevin steps, in each step of training",
        csa="of further samples, and of the traditional chain",
        sample="auto goes on until the chains mix",
        likelihood="in each direction; more bring the figures closer",
    )
    chains: int | None = key(
        None, "how many chains run side by side", frame="by default 1, or as many as fill a GPU"
    )
    sampler: str | None = key(None, "langevin, the default, for continuous pictures; or gibbs")
    rule: str | None = key(
        "auto", "the learning step: auto, coupled, line_search, cautious, ratio, paper or tails"
    )
    rate: float | None = key(None, "the step's size; by default the rule's own")
    scenario: str | None = key(None, "csa; or traditional, a new chain after learning")
    solver: str | None = key(
        None, "auto, projection, liu_wang or annealed", sample="by default the fit's"
    )
    steer: float | None = key(None, "the share of the sweeps during which learning goes on")
    temperature: float | None = key(None, "divides a Gibbs model's energy")
    move: str = key(
        "gibbs",
        "gibbs draws from all levels; overrelaxed changes large shapes sooner; metropolis is "
        "cheaper, but needs more sweeps",
    )
    tolerance: float | None = key(
        None,
        "the error up to which a run has converged",
        frame="that of the worst histogram; by default 0.1 with a guide, and otherwise 0.05",
        spectral="the mean over the histograms",
        csa="a chi-square distance; by default the number of bins",
        design="that of the worst histogram",
    )

    # The results.
    size: Any = key(
        None,
        "[H,W] or one side of the output",
        SIZE,
        spectral="[D,H,W] makes volumes",
        phases="[D,H,W] makes volumes",
        design="one row is a signal",
        likelihood="here the torus on which log Z is estimated",
    )
    samples: int | None = key(1, "how many pictures to make")
    colour: bool | None = key(
        True,
        "give a Gibbs model's pictures the exemplar's colours",
        sample="a hole takes those around it",
    )
    formats: Any = key(
        [], "also write phases or a volume as npy, vti or tif; phases also as stl", NAME_OR_LIST
    )
    pores: int | None = key(0, "the phase, from 0, whose tortuosity is measured; null: none")
    permeability: bool | None = key(
        False, "also solve Stokes flow through that phase, along each axis"
    )
    stages: bool | None = key(None, "also draw the chain after each round, in stages.png")
    animation: bool | None = key(False, "also write synthesis.gif")

    # The papers' experiments.
    fit: str = key("frame", "what is compared: frame or design")
    variants: Any = key({}, "for each fit, its name and the keys that it changes", MAPPING)
    measures: Any = key([], "further figures to take of each", LIST)
    counts: Any = key([1, 2, 4, 8, 14], "the numbers of filters that are tried", LIST)
    draws: int = key(40, "how often each stimulus is drawn")
    stimuli: Any = key(
        {"element": 9, "spacing": 14, "jitter": 1, "rotation": 180, "layout": "grid"},
        "how they are drawn; the arguments of micropattern_field",
        MAPPING,
    )

    # The run.
    seed: int = key(0, "the same seed gives the same result")
    device: str = key("auto", "cpu, cuda, cuda:N or mps; auto takes a CUDA GPU that works")
    backend: str = key("auto", "what runs Gibbs sweeps: auto, native, torch or triton")
    threads: int | str = key("auto", "CPU threads; they never change the result")
    batch: int | None = key(None, "samples made at once; by default all, but 1 when a CPU matches")
    out: str = key("outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}", "the folder for the results")
    objective: str | None = key(
        None, "the figure that a job returns to a sweeper; by default score"
    )
    observers: Any = key(None, "a list with the _target_ of each Observer of yours", LIST)
    overwrite: bool | None = key(False, "replace an earlier run in that folder")
    resume: str | None = key(None, "the folder of an unfinished run to continue")
    checkpoint_seconds: float = key(30.0, "the time between checkpoints")

    def __post_init__(self) -> None:
        self.read: set[str] = set()

    def __getattribute__(self, name: str) -> Any:
        if name in KEYS:
            self.read.add(name)
        return super().__getattribute__(name)

    @property
    def spreads(self) -> bool:
        """Whether the ranks of torchrun can share the work."""
        if self.task in ("phases", "sample"):
            return bool(self.observed or self.probabilities)
        return self.task == "frame"

    def unread(self, *keys: str) -> None:
        """Take back keys that were passed on, but that the method has had no use for."""
        self.read -= {*keys}

    def options(self, *keys: str) -> dict[str, Any]:
        """Those keys that are not null, as arguments of a library function."""
        values = {each: getattr(self, each) for each in keys}
        return {each: value for each, value in values.items() if value is not None}


KEYS = {each.name: each for each in fields(Settings)}


def meaning_of(name: str, task: str = "") -> str:
    """A key's line of help, in an experiment."""
    about = KEYS[name].metadata
    return "; ".join(filter(None, [about["meaning"], about["per_experiment"].get(task)]))
