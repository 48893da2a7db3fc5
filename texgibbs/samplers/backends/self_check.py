"""A backend against the torch one, on a tiny field, before it is trusted with real work."""

from typing import Any, NamedTuple

import torch

from texgibbs.evidence.observation import Observation
from texgibbs.filters.bank import FilterBank
from texgibbs.histograms.binning import Histogram
from texgibbs.models.fixed_point import respond, to_fixed_point
from texgibbs.samplers.backends.observed import ObservedEnergy
from texgibbs.samplers.backends.torch_ops import TorchChains
from texgibbs.samplers.footprints import Footprint

SIZE = 4, 8
GIBBS, METROPOLIS, ENERGIES = range(3)


class Variant(NamedTuple):
    """What one compiled kernel is for. `cells` is its room for observed cells, or 0."""

    levels: int = 16
    move: int = GIBBS
    field: bool = False
    cells: int = 0


def disagreement(
    backend: type[Any], device: torch.device, variant: Variant | None = None, taps: int = 64
) -> str | None:
    """What is wrong with that variant of `backend` under at least so many `taps`, or None."""
    levels, move, has_field, cells = variant or Variant()
    generator, count = torch.Generator().manual_seed(0), SIZE[0] * SIZE[1]
    shapes = [(1, 1, 2)] * (taps // 2) if taps < 64 else [(1, *SIZE)] * (taps // count)
    kernels = [torch.randn(each, generator=generator) for each in (*shapes, (2, *shapes[0][1:]))]
    bank = FilterBank(3 * each / each.norm() / levels for each in kernels)
    lows = [-4.0] * len(shapes) + [0.0]
    filters = to_fixed_point(bank, Histogram(lows, 4.0, 8), levels)
    footprints, shape = [Footprint.of(each, SIZE) for each in filters], (count + 1, *SIZE)
    potentials = torch.randn(count + 1, len(bank), 8, generator=generator).to(device)
    potentials *= 4 / taps**0.5  # so that several levels are likely
    start = torch.randint(levels, shape, generator=generator).to(device, torch.uint8)
    uniforms = torch.rand(shape, generator=generator).to(device)
    jumps = torch.randint(-3, 4, shape, generator=generator).to(device, torch.int16)
    # With one free pixel the order of visits cannot matter. The last chain has them all.
    free = torch.cat([torch.eye(count), torch.ones(1, count)]).view(shape).to(device, torch.bool)
    field = torch.randn(*shape, levels, generator=generator).to(device)
    scan = Observation(
        torch.rand(1, 2, 3, generator=generator), zoom=2, blur=0.4 * (cells >= 16), noise=0.05
    )
    try:
        tried, trusted = (
            backend(footprints, levels, free, 1),
            TorchChains(footprints, levels, free, 1),
        )
        tried.checked, tried.least_cells, found = True, cells, []
        for chains in (tried, trusted):
            chains.load(start, respond(filters, start[:, None]))
            chains.field = field if has_field else None
            if cells:
                greys = torch.linspace(0, 1, levels)[:, None]
                chains.observed = ObservedEnergy(scan, greys, start.shape[1:], device)
                chains.observed.load(start)
            if move == ENERGIES:
                found.append(chains.conditional_energies(potentials).diff())
                continue
            for numbers in uniforms, -uniforms if move == GIBBS else 1 - uniforms:
                chains.sweep(potentials, numbers, jumps if move == METROPOLIS else None)
                found.append(chains.images[:-1].float())
        made, wanted = torch.stack(found).chunk(2)
        wrong = int((~made.isclose(wanted, 0, 0.01)).sum())
        cache = all(map(torch.equal, tried.responses(), respond(filters, tried.images[:, None])))
    except Exception as error:  # drivers and compilers fail in many ways
        return f"the Triton kernel failed to run ({type(error).__name__}: {str(error)[:200]})."
    if cache and wrong <= 2:  # rounding may tip one pixel, in both its sweeps
        return None
    return "the Triton kernel disagreed with the torch backend on a test case."
