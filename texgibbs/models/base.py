"""What every kind of model offers."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from texgibbs.archive import write_archive
from texgibbs.errors import InputError, require_positive
from texgibbs.files import PathLike
from texgibbs.loops import Observers
from texgibbs.misfit import Misfit
from texgibbs.models.curves import Curve, plot_curves
from texgibbs.models.synthesis import Synthesis, judge
from texgibbs.modes import entry_point

KINDS: dict[str, type["TextureModel"]] = {}


class TextureModel(nn.Module, ABC):
    """A texture that can be sampled, measured against and saved.

    A new kind is one subclass. It sets `kind`, which names it in model files, and defines
    `sample`, `errors`, `names`, `settings` and `restore`. `load_model` and `experiment=sample`
    then take it. The other members have defaults.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls
        for name in {"errors", "misfits", "figures", "curves"} & vars(cls).keys():
            setattr(cls, name, entry_point(vars(cls)[name]))

    @abstractmethod
    def sample(
        self,
        size: int | tuple[int, int],
        *,
        samples: int = 1,
        generator: torch.Generator | None = None,
        observers: Observers = (),
    ) -> Tensor:
        """Make new, tileable images. The model is not changed.

        Args:
            size: `(H, W)`, or the side of a square.
            samples: How many images.
            generator: The source of randomness; by default a freshly seeded one.
            observers: They follow each loop.

        Returns:
            `(samples, channels, H, W)` in [0, 1], on the model's device.
        """

    @property
    def keywords(self) -> list[str]:
        """The names of the arguments that `sample` takes."""
        return list(inspect.signature(self.sample).parameters)

    @entry_point
    def synthesise(
        self, size: Any = None, *, tolerance: float | None = None, **options: Any
    ) -> Synthesis:
        """`sample` with those `options`, and judge the result, as `experiment=sample` does.

        The `tolerance` is by default the model's own.
        """
        tolerance = self._tolerance(tolerance)
        images = self.sample(size, **options)
        misfits = self.misfits(images[:1], tolerance)
        if type(self).meets is not TextureModel.meets:  # a user's kind may judge by that alone
            misfits = [Misfit("meets", [float(not self.meets(images, tolerance))], 0)]
        return judge(self, images, misfits)

    def _tolerance(self, given: float | None) -> float:
        return self.tolerance if given is None else require_positive("tolerance", given)

    @abstractmethod
    def errors(self, images: Tensor) -> Tensor:
        """`(batch, len(names))`: half the L1 distance of each histogram from its target.

        The images are `(batch, channels, H, W)`, and are taken as tori.
        """

    def save(self, path: PathLike) -> None:
        """Write a file that `load_model` opens. A failed write leaves what was there."""
        if "kind" not in vars(type(self)):
            raise InputError(
                f"A {type(self).__name__} is not a texgibbs model; give its class a `kind`."
            )
        usual = {name: value for name, value in vars(self).items() if name.startswith("usual_")}
        state = {key: value.cpu().clone() for key, value in self.state_dict().items()}
        write_archive(
            path, self.kind, {"settings": self.settings(), "state": state, "usual": usual}
        )

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Returns the plain values that a model file holds beside the `state_dict`."""

    @classmethod
    @abstractmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "TextureModel":
        """Build a model from saved `settings`, such that it can load the saved `state`."""

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """A name for each histogram."""

    @property
    def bits(self) -> int:
        """The depth of an image file that keeps the model's values apart."""
        return 8

    @property
    def units(self) -> tuple[float, float] | None:
        """For a signal, the values that black and white stand for."""
        return None

    @property
    def has_target(self) -> bool:
        """False for a model that has no histograms to be measured against."""
        return True

    @property
    def tolerance(self) -> float:
        """What `meets` should allow a sample: twice what a fit aims at."""
        return 0.07

    def misfits(self, images: Tensor, tolerance: float) -> list[Misfit]:
        """What a run must meet to have converged; by default, the mean of the `errors`."""
        errors = self.errors(images)
        return [Misfit("mean error", errors.mean(1).tolist(), tolerance, errors=errors[0])]

    def meets(self, images: Tensor, tolerance: float) -> bool:
        """Whether the first image is within `tolerance`."""
        return all(each.met for each in self.misfits(images[:1], tolerance))

    def uses_sweeps(self, solver: str | None = None) -> bool:
        """Whether sampling with that `solver` takes Gibbs sweeps, and so a backend."""
        return False

    def separate(self, images: Tensor) -> list[tuple[str, Tensor, int]]:
        """The name, images and `bits` of each file's pictures. All but the first are maps."""
        return [("", images, self.bits)]

    def figures(self, images: Tensor) -> dict[str, Any]:
        """What `errors` leaves out of the first image, as plain values for metrics.json."""
        return {}

    def curves(self, images: Tensor) -> list[Curve]:
        """The first image's histograms beside the texture's, filter by filter."""
        return []

    def plot(
        self, images: Tensor | None = None, names: Sequence[str] | None = None, figure: Any = None
    ) -> Any:
        """Draw a column for each filter: its taps, its histograms and any potentials.

        Args:
            images: The first one's histograms are drawn over the exemplar's.
            names: Which filters to draw; by default the first six.
            figure: A matplotlib figure or subfigure to draw into; by default a new one of pyplot's.

        Returns:
            The figure.
        """
        blank = torch.zeros(1, 1, 8, 8, device=next(self.buffers()).device)
        curves = self.curves(blank if images is None else images)
        return plot_curves(curves, names, figure, images is not None)


def require_model(model: object) -> TextureModel:
    """Return `model`, or raise an `InputError` if it is none."""
    if not isinstance(model, TextureModel):
        raise InputError(f"A {type(model).__name__} is not a texgibbs model; give a fit's .model.")
    return model
