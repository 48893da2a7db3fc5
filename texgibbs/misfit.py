"""What a statistic or a piece of evidence reports of a result. `judge` takes them all."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

CAPPED = "The run stopped at its cap on steps, short of its tolerance."
OBSERVED = "observed"  # the name of a scan's misfit


@dataclass(frozen=True, eq=False)
class Misfit:
    """How far samples are from one thing that they should have.

    Attributes:
        name: That thing.
        values: One for each sample that was judged.
        limit: The most that a converged result may have.
        advice: What to tell the user if it has more.
        errors: The first sample's error for each histogram, if the values come from those.
    """

    name: str
    values: Sequence[float]
    limit: float
    advice: str = CAPPED
    errors: Tensor | None = None

    @property
    def met(self) -> bool:
        """Whether every sample is within the limit. A NaN is not."""
        return all(each <= self.limit for each in self.values)
