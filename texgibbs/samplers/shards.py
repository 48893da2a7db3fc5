"""Spreading a batch of chains over the ranks of a `torch.distributed` group."""

from typing import Any

import torch
from torch import Tensor, distributed


class Shard:
    """This rank's share of `chains`; with no `group`, all of them.

    Ranks exchange whole counts and draw the same random numbers, so the result is bit for bit that
    of one process. Where the chains do not divide evenly, some are swept twice over.
    """

    def __init__(self, chains: int, group: Any) -> None:
        self.chains, self.group = chains, group
        each = -(-chains // ranks(group))
        rank = 0 if group is None else distributed.get_rank(group)
        self.own = [(rank * each + index) % chains for index in range(each)]

    def take(self, values: Tensor) -> Tensor:
        """This rank's rows of `(chains, ...)`."""
        return values if self.group is None else values[self.own]

    def gather(self, values: Tensor) -> Tensor:
        """All ranks' rows together. Every rank must call this at the same point."""
        if self.group is None:
            return values
        parts = [torch.empty_like(values) for _ in range(ranks(self.group))]
        distributed.all_gather(parts, values.contiguous(), self.group)
        return torch.cat(parts)[: self.chains]


def ranks(group: Any) -> int:
    """The number of processes in `group`, or 1 for None."""
    return 1 if group is None else distributed.get_world_size(group)
