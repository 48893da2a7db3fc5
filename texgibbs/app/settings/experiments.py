"""Each experiment's keys. A class's docstring is its line in `--help`."""

from dataclasses import dataclass
from typing import Any

from texgibbs.app.settings.shared import (
    EXEMPLAR,
    FILTERS,
    LENGTHS,
    LIST,
    MAPPING,
    OUTPUT,
    PATHS,
    SIZE,
    SWEEPS,
    Settings,
    setting,
)


def _task(name: str) -> Any:
    return setting(name, "which experiment's code runs; set by experiment=")


@dataclass
class Learning(Settings):
    """The keys of the experiments that learn potentials from an exemplar."""

    uses = *EXEMPLAR, *OUTPUT, *SWEEPS, "batch"
    chains: int | None = setting(
        None, "chains to learn from; by default 1, or for frame as many as fill a GPU"
    )
    rule: str | None = setting(
        "auto", "the learning step: auto, coupled, line_search, cautious, ratio, paper or tails"
    )
    rate: float | None = setting(None, "the step's size; by default the rule's own")


@dataclass
class Frame(Learning):
    """learn a maximum-entropy model of the greys (the default)"""

    task: str = _task("frame")
    filters: Any = setting(
        None, "learned (the default for a photograph), or a bank such as frame", FILTERS
    )
    levels: int | None = setting(None, "grey levels; by default 16, 12 with a bank, or 2 if binary")
    select: int | str | None = setting(
        None, "the most filters: by default 59 learned ones, or 14 of a bank; or all of it"
    )
    steps: int | None = setting(600, "the most learning steps, of one sweep each")
    bins: int | None = setting(16, "bins in each histogram")
    column: int | str | None = setting(None, "the column of a table that holds the signal")
    criterion: str | None = setting("l1", "how pursuit scores a bank's filters: l1 or covariance")
    diffusion: Any = setting(
        [], "for a bank: first learn targets blurred by these widths, in bins", LIST
    )
    thorough: bool | None = setting(True, "for a bank: false fits faster, but gives a poorer model")
    local_mean: bool | None = setting(
        False, "for a bank: also match a histogram of local means, against blotches"
    )
    stages: bool | None = setting(False, "also draw the chain after each round, in stages.png")
    tolerance: float | None = setting(0.05, "stop once no histogram's error is above this")

    def unused(self) -> set[str]:
        unused = super().unused() | ({"criterion"} if self.select == "all" else set())
        if str(self.image).lower().endswith((".csv", ".tsv", ".txt")):
            return unused | {"shrink", "flatten", "ignore"}
        return unused | {"column"}


@dataclass
class Observing(Settings):
    """The keys of the experiments whose result can be made to explain a measurement."""

    observed: str | None = setting(
        None, "a coarse or noisy scan that the result must explain", path=True
    )
    zoom: Any = setting(None, "output pixels per observed pixel; by default from the files", SIZE)
    blur: float | None = setting(
        0.0, "the standard deviation of the instrument's blur, in output pixels"
    )
    noise: float | None = setting(
        None, "the standard deviation of the noise in observed, in its own values"
    )

    def unused(self) -> set[str]:
        return super().unused() | (set() if self.observed else {"zoom", "blur", "noise"})


@dataclass
class Spectral(Observing):
    """match histograms: the best-looking results, in colour, or to fill a hole"""

    uses = *EXEMPLAR, *OUTPUT, *SWEEPS, "batch"
    task: str = _task("spectral")
    joint: bool | str | None = setting(
        "auto", "match joint histograms, coarse to fine; auto: unless filters or a solver is named"
    )
    maps: Any = setting(None, "height or other maps, aligned with the image", PATHS, path=True)
    filters: Any = setting(None, "the filters to match; by default liu_wang", FILTERS)
    levels: int | None = setting(None, "grey levels; by default the exemplar's full depth")
    steps: int | None = setting(None, "steps of projection")
    sweeps: int | None = setting(None, "the most Gibbs sweeps, for the solvers that take them")
    solver: str | None = setting("auto", "auto, projection, liu_wang or annealed")
    learned: bool | None = setting(None, "also match filters learned from the exemplar")
    bins: int | None = setting(11, "bins of the histograms by which the result is measured")
    novelty: float | None = setting(
        None, "0 may keep the exemplar's layout; 1 keeps only its elements"
    )
    formats: Any = setting([], "also write a volume as npy or vti", ("a list", (str, list)))
    planes: Any = setting(
        None, "for a volume: three pictures, in the planes [xy,xz,yz]", PATHS, path=True
    )
    start: str | None = setting(None, "a picture to begin from", path=True)
    mask: str | None = setting(None, "a picture that is white on a hole to fill", path=True)
    tolerance: float | None = setting(0.035, "the mean error at which the run has converged")

    def unused(self) -> set[str]:
        unused = super().unused() | ({"shrink"} if self.mask else set())
        if self.solver in ("liu_wang", "annealed"):
            return unused | {"steps"}
        learned = self.filters is None if self.learned is None else self.learned
        joint = self.joint is True or self.maps or (self.joint == "auto" and self.filters is None)
        if self.solver == "projection" or learned or joint or self.levels not in (None, 2):
            return unused | {"sweeps", *SWEEPS}
        return unused


@dataclass
class Structures(Observing):
    """The keys of the experiments that can make pictures and volumes of phases."""

    fractions: Any = setting(None, "the share of each phase, in rising order of their values", LIST)
    known: str | None = setting(None, "a table of y,x,phase or z,y,x,phase to honour", path=True)
    greys: Any = setting(None, "each phase's value in observed; by default estimated", LIST)
    probabilities: Any = setting(None, "a map of probabilities for each phase", PATHS, path=True)
    spacing: Any = setting(None, "a pixel's length, or [z,y,x]; by default the file's own", LENGTHS)
    origin: Any = setting(None, "[y,x] of the first site's corner, if known is in real units", LIST)
    formats: Any = setting([], "also write phases as npy, vti or tif", ("a list", (str, list)))
    pores: int | None = setting(0, "the phase, from 0, whose tortuosity is measured; null: none")

    @property
    def spreads(self) -> bool:
        return bool(self.observed or self.probabilities)

    def unused(self) -> set[str]:
        unused = super().unused() | (set() if self.known else {"origin"})
        unused |= set() if self.observed else {"greys"}
        return unused - ({"zoom"} if self.probabilities else set())


@dataclass
class Phases(Structures):
    """pictures or 3-D volumes of phases, from sections of a rock or a material"""

    uses = "periodic", "flatten", "ignore", "samples", "animation", "backend", "batch"
    task: str = _task("phases")
    image: Any = setting(None, "sections of an isotropic material, or a volume", PATHS, path=True)
    planes: Any = setting(
        None, "instead of image: three sections, in the planes [xy,xz,yz]", PATHS, path=True
    )
    size: Any = setting(None, "[H,W] makes pictures, and [D,H,W] volumes", SIZE)
    mask: str | None = setting(None, "a picture or stack that is white on a gap", path=True)
    levels: int | None = setting(None, "split a photograph into this many phases; 2 for object ids")
    novelty: float | None = setting(
        None, "0 may keep the exemplar's layout; 1 keeps only its elements"
    )
    windows: str | None = setting("auto", "cubes or slices; auto: cubes if the image is a volume")
    sweeps: int | None = setting(None, "Gibbs sweeps of the last stage")


@dataclass
class Csa(Learning):
    """a field of pixel pairs, by Controllable Simulated Annealing"""

    task: str = _task("csa")
    levels: int | None = setting(None, "grey levels; by default 16, or 2 for a binary picture")
    offsets: Any = setting(
        "pursuit", "pursuit, threshold, or a list of [dy,dx]", ("a name or a list", (str, list))
    )
    select: int | str | None = setting(36, "the most families of pairs, or all")
    reach: int | None = setting(40, "the longest offset that is tried")
    statistic: str | None = setting(
        "difference", "what is counted of a pair: difference or cooccurrence"
    )
    grey: bool | None = setting(True, "also learn a potential on the grey level")
    normalise: bool | None = setting(True, "spread the levels over the exemplar's whole range")
    scenario: str | None = setting("csa", "csa; or traditional, a new chain after learning")
    steps: int | None = setting(300, "the most learning steps, of one sweep each")
    sweeps: int | None = setting(300, "sweeps of further samples, and of the traditional chain")
    tolerance: float | None = setting(None, "stop at this distance; by default the number of bins")

    def unused(self) -> set[str]:
        unused = super().unused() | ({"select"} if isinstance(self.offsets, list) else set())
        one_chain = self.scenario != "traditional" and self.samples in (None, 1)
        return unused | ({"sweeps"} if one_chain else set())


@dataclass
class Sketch(Settings):
    """sparse image bases, and a model of their layout"""

    uses = *EXEMPLAR, *OUTPUT
    task: str = _task("sketch")
    example: str | None = setting("brick", "the built-in exemplar to use if there is no image")
    atoms: int | None = setting(None, "how many bases to place")
    threshold: float | None = setting(
        None, "place bases until none exceeds this many standard deviations"
    )
    window: int | None = setting(None, "let only the bases in a random square this wide compete")
    posterior: str | None = setting(None, "then sample the sketch: metropolis or gibbs")
    steps: int | None = setting(None, "for posterior: its steps, of twenty moves each")
    activity: float | None = setting(
        None, "for posterior: the prior probability that a base is active"
    )
    spread: float | None = setting(
        None, "for posterior: the prior standard deviation of a coefficient"
    )
    noise: float | None = setting(
        None, "for posterior: the standard deviation of the image's noise"
    )
    select: int | str | None = setting(50, "the most features of the layout's model")
    share: float | None = setting(None, "the share of empty pixels used in fitting the layout")

    def unused(self) -> set[str]:
        of_posterior = {"steps", "activity", "spread", "noise"}
        return super().unused() | (set() if self.posterior else of_posterior)


@dataclass
class Classic(Settings):
    """The keys of the experiments that also take `model=ising` or `model=potts`."""

    coupling: float | None = setting(None, "for ising or potts: how much neighbours agree")
    levels: int | None = setting(None, "for potts: the number of labels; by default that of greys")


@dataclass
class Sample(Structures, Classic):
    """new pictures from a saved model"""

    uses = "model", *OUTPUT, *SWEEPS, "batch"
    task: str = _task("sample")
    sweeps: int | str | None = setting(None, "Gibbs sweeps; auto goes on until the chains mix")
    mask: str | None = setting(None, "a picture that is white on a hole in observed", path=True)
    steer: float | None = setting(None, "the share of the sweeps during which learning goes on")
    start: str | None = setting(None, "the first picture: gaussian, noise or a file", path=True)
    temperature: float | None = setting(None, "divides a Gibbs model's energy")
    steps: int | None = setting(None, "steps of projection, for a spectral model")
    solver: str | None = setting(None, "the solver of a spectral model; by default the fit's")
    tolerance: float | None = setting(None, "the error up to which a sample counts as converged")

    def unused(self) -> set[str]:
        return super().unused() | ({"start"} if self.observed else {"mask"})


@dataclass
class Likelihood(Classic):
    """the likelihood of pictures under frame or csa models, in bits per pixel"""

    uses = "image", "example", "periodic", *SWEEPS
    task: str = _task("likelihood")
    model: Any = setting(None, "a saved model.pt, ising or potts; or a list", PATHS, path=True)
    size: Any = setting(64, "[H,W], or one side, of the torus on which log Z is estimated", SIZE)
    move: str = setting("overrelaxed", "overrelaxed, gibbs or metropolis")
    chains: int | None = setting(4, "chains that are annealed side by side")
    sweeps: int | None = setting(2500, "sweeps in each direction; more bring the figures closer")


@dataclass
class Blend(Settings):
    """one picture that passes from one model's texture to another's"""

    uses = "model", *OUTPUT, *SWEEPS
    task: str = _task("blend")
    other: str | None = setting(None, "the second model", path=True)
    mask: str | None = setting(None, "white where other is used; by default a ramp", path=True)
    sweeps: int | None = setting(40, "Gibbs sweeps under both models")


@dataclass
class Design(Settings):
    """a model from histograms or moments that you give"""

    uses = *OUTPUT, *SWEEPS
    task: str = _task("design")
    filters: Any = setting(["Dx"], "the filters whose responses are designed", FILTERS)
    targets: Any = setting(
        [{"values": list(range(-5, 6)), "histogram": [3, 25, 11, 6, 2, 6, 2, 6, 11, 25, 3]}],
        "for each filter, {values:[...],histogram:[...]} or {moments:[...]}, in levels",
        LIST,
    )
    levels: int | None = setting(64, "grey levels")
    size: Any = setting([1, 256], "[H,W] of the output; one row is a signal", SIZE)
    steps: int | None = setting(400, "learning steps")
    tolerance: float | None = setting(0.05, "the worst error at which the run has converged")


@dataclass
class Windows(Settings):
    """The keys of the experiments that compare the histograms of windows."""

    filters: Any = setting("discrimination", "the filters whose histograms are compared", FILTERS)
    window: int | None = setting(29, "the side of a window, in pixels")
    bins: int | None = setting(11, "bins in each histogram")


@dataclass
class Discriminate(Windows):
    """score the border between two textures"""

    uses = "image", "example"
    task: str = _task("discriminate")
    other: str | None = setting(None, "a second picture, to set beside the first", path=True)

    def unused(self) -> set[str]:
        return super().unused() | (set() if self.other else {"example"})


@dataclass
class Segment(Windows):
    """find texture boundaries and regions"""

    uses = ("image",)
    task: str = _task("segment")
    regions: int | None = setting(None, "how many textures there are; by default it is found")
    filters: Any = setting("analysis", "the filters whose histograms are compared", FILTERS)
    bins: int | None = setting(8, "bins in each histogram")


@dataclass
class Classify(Settings):
    """label images from a folder of examples"""

    uses = ("image",)
    task: str = _task("classify")
    classes: str | None = setting(
        None, "a folder with one file or subfolder for each class", path=True
    )
    filters: Any = setting("analysis", "the filters whose histograms are compared", FILTERS)
    tile: int = setting(32, "the side of the tiles that the examples are cut into")
    bins: int | None = setting(8, "bins in each histogram")
    holdout: float = setting(0.5, "the share of each example on which accuracy is measured")


@dataclass
class Comparison:
    """The keys that set several fits side by side."""

    fit: str = setting("frame", "what is compared: frame or design")
    variants: Any = setting({}, "for each fit, its name and the keys that it changes", MAPPING)
    measures: Any = setting([], "further figures to take of each", LIST)


@dataclass
class FrameComparison(Comparison, Frame):
    """FRAME fits side by side."""

    task: str = _task("compare")


@dataclass
class DesignComparison(Comparison, Design):
    """Designs side by side."""

    task: str = _task("compare")


@dataclass
class PaperScenarios(Settings):
    """Gimel'farb's two scenarios."""

    uses = *EXEMPLAR, "levels", *SWEEPS
    task: str = _task("paper_scenarios")
    example: str | None = setting("grass", "the built-in exemplar to use if there is no image")
    size: Any = setting([128, 128], "[H,W], or one side, of the outputs", SIZE)
    offsets: Any = setting(
        "pursuit", "pursuit, threshold, or a list of [dy,dx]", ("a name or a list", (str, list))
    )
    select: int | str | None = setting(30, "the most families of pairs")
    steps: int | None = setting(300, "learning steps")
    sweeps: int | None = setting(300, "sweeps of the traditional chain")


@dataclass
class PaperEntropy(Settings):
    """The entropy of FRAME's models, as pursuit adds filters."""

    uses = *EXEMPLAR, *SWEEPS
    task: str = _task("paper_entropy")
    counts: Any = setting([1, 2, 4, 8, 14], "the numbers of filters that are tried", LIST)
    steps: int | None = setting(600, "the most learning steps of a fit")
    chains: int | None = setting(2, "chains that are annealed side by side")
    sweeps: int | None = setting(600, "sweeps of annealing in each direction")


@dataclass
class PaperDiscrimination(Windows):
    """Liu and Wang's table of texture pairs."""

    task: str = _task("paper_discrimination")
    draws: int = setting(40, "how often each stimulus is drawn")
    stimuli: Any = setting(
        {"element": 9, "spacing": 14, "jitter": 1, "rotation": 180, "layout": "grid"},
        "how they are drawn; the arguments of micropattern_field",
        MAPPING,
    )


EXPERIMENTS: dict[str, type[Settings]] = {
    each.task: each
    for each in (
        Frame,
        Spectral,
        Phases,
        Csa,
        Sketch,
        Sample,
        Likelihood,
        Blend,
        Design,
        Discriminate,
        Segment,
        Classify,
    )
}
# These run only through the files of conf/experiment/paper, or a user's like them.
OTHER_TASKS: dict[str, type[Settings]] = {
    each.task: each for each in (FrameComparison, PaperScenarios, PaperEntropy, PaperDiscrimination)
}
TASKS = EXPERIMENTS | OTHER_TASKS
