"""How a key is declared, and the keys that every experiment accepts."""

from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

# OmegaConf has no unions with lists, so such keys are `Any`, with one of these as their `form`.
PATHS = "a path or a list of paths", (str, int, list)
SIZE = "one side or a list such as [256,256]", (int, list)
FILTERS = "a preset, a list of filters or {name: kernel}", (str, list, dict)
LENGTHS = "a number, or a list with one for each axis", (int, float, list)
LIST = "a list", (list,)
MAPPING = "a mapping such as {name: value}", (dict,)

RUN = "task", "seed", "device", "threads", "out", "overwrite", "resume", "checkpoint_seconds"
EXEMPLAR = "image", "example", "shrink", "periodic", "flatten", "robust", "ignore"
OUTPUT = "size", "samples", "animation"
SWEEPS = "backend", "move"


def setting(
    default: Any, meaning: str, form: tuple[str, tuple[type, ...]] | None = None, path: bool = False
) -> Any:
    """A key, with its line of help. A `path` names an input."""
    about = {"meaning": meaning, "form": form, "path": path}
    if isinstance(default, list | dict):
        return field(default_factory=lambda: deepcopy(default), metadata=about)
    return field(default=default, metadata=about)


@dataclass
class Settings:
    """An experiment reads the keys that its own class declares, and those of these in `uses`.

    Null leaves a choice to the library.
    """

    uses: ClassVar[tuple[str, ...]] = ()

    task: str = setting("frame", "which experiment's code runs; set by experiment=")
    image: Any = setting(None, "the exemplar; the same as IMAGE", PATHS, path=True)
    example: str | None = setting("gravel", "the built-in exemplar to use if there is no image")
    shrink: int | str = setting("auto", "shrink the exemplar by this factor; auto: to 512×512")
    periodic: bool | None = setting(False, "the exemplar wraps around")
    flatten: bool | None = setting(False, "take uneven lighting out of the exemplar")
    robust: bool | None = setting(
        True, "replace outliers, preserve exact values and skip transparent pixels"
    )
    ignore: Any = setting(
        None,
        "what to leave out of the exemplar: a mask, border, or for phases a value",
        ("a path, border, a value or a list of those", (str, int, float, list)),
        path=True,
    )
    model: Any = setting(None, "a saved model.pt", ("a path", (str, int)), path=True)

    filters: Any = setting(None, "a preset, a list of filters, or {name: kernel}", FILTERS)
    levels: int | None = setting(None, "grey levels, 2 to 256")
    select: int | str | None = setting(None, "the most filters that pursuit picks")
    steps: int | None = setting(None, "the most steps")
    sweeps: int | str | None = setting(None, "Gibbs sweeps")
    size: Any = setting(None, "[H,W], or one side, of the output", SIZE)
    samples: int | None = setting(1, "how many pictures to make")
    batch: int | None = setting(None, "how many samples to make at once")
    seed: int = setting(0, "the same seed gives the same result")

    device: str = setting("auto", "cpu, cuda, cuda:N or mps; auto takes a CUDA GPU that works")
    backend: str = setting("auto", "what runs Gibbs sweeps: auto, native, torch or triton")
    threads: int | str = setting("auto", "CPU threads; they never change the result")
    move: str = setting(
        "gibbs", "gibbs, overrelaxed (mixes faster) or metropolis (cheap with many levels)"
    )

    out: str = setting("outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}", "the folder for the results")
    overwrite: bool | None = setting(False, "replace an earlier run in that folder")
    resume: str | None = setting(None, "the folder of an unfinished run to continue")
    checkpoint_seconds: float = setting(30.0, "the time between checkpoints")
    animation: bool | None = setting(False, "also write synthesis.gif")

    @classmethod
    def keys(cls) -> list[str]:
        """The keys that this experiment can read."""
        classes = [each for each in cls.__mro__ if each is not Settings]
        own = {key for each in classes for key in vars(each).get("__annotations__", ())}
        return [each.name for each in fields(cls) if each.name in {*own, *cls.uses, *RUN}]

    def get(self, key: str) -> Any:
        """A shared key's value; or its default, if this experiment does not read it."""
        return getattr(self if key in self.keys() else Settings, key)

    @property
    def spreads(self) -> bool:
        """Whether the ranks of torchrun can share the work."""
        return self.task == "frame"

    def unused(self) -> set[str]:
        """The keys that have no effect, given the others' values."""
        unread = {each.name for each in fields(self)} - set(self.keys())
        return unread | ({"example"} if self.image else set())

    def options(self, *keys: str) -> dict[str, Any]:
        """Those keys that are not null, as arguments of a library function."""
        values = {key: getattr(self, key) for key in keys}
        return {key: value for key, value in values.items() if value is not None}
