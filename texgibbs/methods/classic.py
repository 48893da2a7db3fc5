"""The classic Markov random fields, as models of pixel pairs with given potentials."""

from collections.abc import Mapping

import torch
from torch import Tensor

from texgibbs.errors import require_count
from texgibbs.learning.models import PairwiseModel
from texgibbs.models.pairwise import MAX_JOINT_LEVELS, Offset
from texgibbs.modes import entry_point

FOUR_NEIGHBOURS = (0, 1), (1, 0)


@entry_point
def ising(coupling: float, field: float = 0.0) -> PairwiseModel:
    """U = −coupling Σ s s′ − field Σ s over four-neighbour pairs, with spins s = 2 · level − 1.

    Args:
        coupling: Positive if neighbours tend to agree; critical at 0.4407.
        field: Positive if white is favoured.

    Returns:
        The model, with no target.
    """
    return _with_tables(
        2,
        torch.tensor([field, -field]),
        dict.fromkeys(FOUR_NEIGHBOURS, coupling * (1 - 2 * torch.eye(2))),
    )


@entry_point
def potts(levels: int, coupling: float) -> PairwiseModel:
    """U = −coupling times the number of four-neighbour pairs with equal levels, of 2 to 64."""
    same = torch.eye(require_count("levels", levels, 2, MAX_JOINT_LEVELS))
    return _with_tables(
        levels, torch.zeros(levels), dict.fromkeys(FOUR_NEIGHBOURS, -coupling * same)
    )


@entry_point
def auto_binomial(levels: int, bias: float, couplings: Mapping[Offset, float]) -> PairwiseModel:
    """Given the rest, a pixel is binomial(levels − 1, p) (Zhu, Wu and Mumford 1998, Eq. 5).

    logit p = bias + Σ couplings[offset] · (the levels at +offset and at −offset).

    Args:
        levels: From 2 to 64.
        bias: The log-odds where all neighbours are 0.
        couplings: A weight for each `(dy, dx)`.

    Returns:
        The model, with no target.

    Raises:
        InputError: `levels` is out of range, or an offset is zero or repeated.
    """
    level = torch.arange(float(require_count("levels", levels, 2, MAX_JOINT_LEVELS)))
    singles = (level + 1).lgamma() + (levels - level).lgamma() - bias * level
    return _with_tables(
        levels, singles, {at: -b * level.outer(level) for at, b in couplings.items()}
    )


def _with_tables(levels: int, singles: Tensor, tables: Mapping[Offset, Tensor]) -> PairwiseModel:
    model = PairwiseModel(tables, levels, statistic="cooccurrence")
    for row, table in zip(model.potentials.data, [singles, *tables.values()], strict=True):
        row[: table.numel()] = table.flatten()
    return model
