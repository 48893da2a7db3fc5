"""Which sections speak for which plane, and the patterns that they hold."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.patterns import pattern_maps
from texgibbs.phases.encoding import encoded

ENOUGH = 2**19  # pixels of a volume's slices across one axis


@dataclass(frozen=True, eq=False)
class Sections:
    """The `(H, W)` labels of one plane. `hole` is true where the first is unknown.

    If they are `turned`, their flips and quarter turns count too.
    """

    labels: list[Tensor]
    periodic: bool
    turned: bool = False
    hole: Tensor | None = None

    def encoded(self, phases: int) -> Exemplars:
        """The sections as fields."""
        fields = [encoded(each, phases, self.periodic)[None] for each in self.labels]
        if self.turned:
            # Several sections share the eight turns among them.
            turns = [(index, turn) for turn in range(8) for index in range(len(fields))]
            fields = [
                _turned(fields[i], turn)
                for i, turn in turns
                if (turn - i) % min(8, len(fields)) == 0
            ]
        return Exemplars(fields, self.periodic, self.hole)

    def patterns(self, phases: int) -> Tensor:
        """`(phases⁴,)`: the frequencies of the 2×2 patterns."""
        known = Exemplars([each[None, None] for each in self.labels], self.periodic, self.hole)
        # A window's centre is its pattern's last site.
        maps = [next(pattern_maps(e[None], phases)).roll((1, 1), (1, 2)) for e in self.labels]
        counts = tally(known.gather(maps, (2, 2)).long(), phases**4).view((phases,) * 4)
        if self.turned:
            for order in (1, 0, 3, 2), (2, 3, 0, 1), (0, 2, 1, 3):
                counts = counts + counts.permute(order)
        return counts.flatten() / counts.sum()


def planes_of(volumes: Sequence[Tensor], periodic: bool, hole: Tensor | None) -> list[Sections]:
    """Evenly spaced slices of volumes across each axis; those that a hole touches are left out."""
    planes = []
    for axis in range(3):
        found = [each for volume in volumes for each in volume.unbind(axis)]
        gaps = [] if hole is None else hole.unbind(axis)
        whole = [each for k, each in enumerate(found) if k >= len(gaps) or not gaps[k].any()]
        if not whole:
            least = min(range(len(gaps)), key=lambda k: int(gaps[k].sum()))
            planes.append(Sections([found[least]], periodic, hole=gaps[least]))
            continue
        count = min(len(whole), max(1, ENOUGH // whole[0].numel()))
        chosen = [whole[(2 * k + 1) * len(whole) // (2 * count)] for k in range(count)]
        planes.append(Sections(chosen, periodic))
    return planes


def _turned(field: Tensor, turn: int) -> Tensor:
    field = field.flip([dim for dim in (2, 3) if turn >> (dim - 2) & 1])
    return (field.mT if turn >= 4 else field).contiguous()
