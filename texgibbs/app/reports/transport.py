"""Diffusion and flow through a run's pores: the figures, and what must be said beside them."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray
from tqdm import tqdm

from texgibbs.app.reports.progress import WITHOUT_COUNTS, bar_options
from texgibbs.phases import permeability
from texgibbs.phases.descriptors import diffusion, flow
from texgibbs.phases.descriptors.comparison import block_of
from texgibbs.phases.descriptors.paths import Path
from texgibbs.pictures.lengths import METRES

FROM_SECTIONS = (
    "Sections do not show connections. On real materials with over 12% of pores, the tortuosity "
    "from sections was off by -14% to +6%, and the permeability by up to +23%. In a rock with 8%, "
    "the permeability came out up to six times too high."
)


@dataclass(frozen=True)
class Transport:
    """One phase's figures along each axis, in central blocks of those sizes.

    `fragile` says that the phase is near to losing its path, or to gaining one.
    """

    phase: int
    tortuosities: list[float]
    size: tuple[int, ...]
    fragile: bool
    permeabilities: list[float] | None = None
    flow_size: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, labels: NDArray, phase: int, spacing: Any, with_flow: bool, path: Path
    ) -> "Transport":
        """Add any flow to the phase's `path`."""
        if not with_flow:
            return cls(phase, path.tortuosities, path.size, path.fragile)
        wide, done = block_of(labels == phase, flow.MAX_SITES), [0.0] * 3
        with tqdm(desc="permeability", total=3, bar_format=WITHOUT_COUNTS, **bar_options()) as bar:

            def advance(axis: int, share: float) -> None:
                done[axis] = max(done[axis], share)
                bar.update(max(0, min(3, sum(done)) - bar.n))

            flows = [
                permeability(wide, k, spacing=spacing, progress=partial(advance, k))
                for k in range(3)
            ]
        return cls(phase, path.tortuosities, path.size, path.fragile, flows, wide.shape)

    @property
    def tortuosity(self) -> float:
        """Of the mean conductance."""
        return diffusion.over_all_axes(self.tortuosities)

    def figures(self, unit: str) -> dict[str, Any]:
        """For metrics.json, with None in place of infinity."""
        whole, *axes = finite([self.tortuosity, *self.tortuosities])
        found = {
            "tortuosity": whole,
            "tortuosity_by_axis": axes,
            "tortuosity_block": list(self.size),
        }
        if self.permeabilities is not None:
            found |= {
                "permeability": finite(self.permeabilities),
                "permeability_block": list(self.flow_size),
            }
            if unit in METRES:
                found["millidarcy"] = finite(self._in_millidarcy(unit))
        return found

    def lines(self, name: str, unit: str) -> list[str]:
        """The closing lines for the exemplar or the synthesis."""

        def listed(values: list[float], form: str) -> str:
            pairs = zip("zyx", values, self.tortuosities, strict=True)
            return ", ".join(
                f"{a} {v:{form}}" if 0 < v < math.inf or t < math.inf else f"{a} no path"
                for a, v, t in pairs
            )

        lines = [f"Tortuosity of the {name} along {listed(self.tortuosities, '.2f')}."]
        if self.permeabilities is not None:
            text = f"{listed(self.permeabilities, '.4g')} {unit or 'units'}²"
            text += f" ({listed(self._in_millidarcy(unit), '.4g')} mD)" if unit in METRES else ""
            block = "×".join(map(str, self.flow_size))
            lines.append(f"Permeability of the {name} along {text}, in a block of {block}.")
        return lines

    def _in_millidarcy(self, unit: str) -> list[float]:
        return [each * METRES[unit] ** 2 / flow.MILLIDARCY for each in self.permeabilities or ()]


def finite(values: list[float]) -> list[float | None]:
    """For metrics.json, which has no infinities or NaNs."""
    return [float(each) if math.isfinite(each) else None for each in values]
