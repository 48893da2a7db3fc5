"""A backend against the torch one, on a tiny field, before it is trusted with real work."""

import torch

from texgibbs.evidence.observation import Observation
from texgibbs.filters.kernels import Filter
from texgibbs.filters.presets import filter_bank
from texgibbs.histograms.binning import Histogram
from texgibbs.models.fixed_point import respond, to_fixed_point
from texgibbs.samplers.backends.interface import Chains
from texgibbs.samplers.backends.observed import ObservedEnergy
from texgibbs.samplers.backends.torch_ops import TorchChains
from texgibbs.samplers.footprints import Footprint

LEVELS, SIZE = 12, (4, 8)  # FRAME's usual levels, so that its fit finds the kernel compiled


def disagreement(
    backend: type[Chains], device: torch.device, sparse: bool = False, external: bool = False
) -> str | None:
    """What is wrong with any move of `backend` on `device`, or None if nothing is.

    If `external`, the chains have an external field and an observation.
    """
    generator, count = torch.Generator().manual_seed(0), SIZE[0] * SIZE[1]
    analyser = Filter("analyser", torch.randn(2, 2, 5, generator=generator) / 3)
    bank = filter_bank(["intensity", *(["Dx", "Dy"] if sparse else ["LoG(0.707)", analyser])])
    filters = to_fixed_point(bank, Histogram([-0.5, -9.0, -9.0 * sparse], 11.5, 8), LEVELS)
    footprints = [Footprint.of(each, SIZE) for each in filters]
    potentials = 0.3 * torch.randn(count + 1, 3, 8, generator=generator).to(device)
    shape = count + 1, *SIZE
    start = torch.randint(LEVELS, shape, generator=generator).to(device, torch.uint8)
    uniforms = torch.rand(shape, generator=generator).to(device)
    jumps = torch.randint(-3, 4, shape, generator=generator).to(device, torch.int16)
    # With one free pixel the order of visits cannot matter. The last chain has them all.
    free = torch.cat([torch.eye(count), torch.ones(1, count)]).view(shape).to(device, torch.bool)
    field = torch.randn(*shape, LEVELS, generator=generator).to(device)
    scan = Observation(torch.rand(1, 2, 3, generator=generator), zoom=2, blur=0.4, noise=0.05)
    try:
        tried, trusted = (cls(footprints, LEVELS, free, 1) for cls in (backend, TorchChains))
        for chains in (tried, trusted):
            chains.load(start, respond(filters, start[:, None]))
            if external:
                greys = torch.linspace(0, 1, LEVELS)[:, None]
                chains.observed = ObservedEnergy(scan, greys, start.shape[1:], device)
                chains.observed.load(start)
                chains.field = field
            chains.sweep(potentials, uniforms, None)
            chains.sweep(potentials, uniforms, jumps)
            chains.sweep(potentials, -uniforms, None)
        draws = torch.equal(tried.images[:-1], trusted.images[:-1])
        cache = all(map(torch.equal, tried.responses(), respond(filters, tried.images[:, None])))
    except Exception as error:  # drivers and compilers fail in many ways
        return f"the Triton kernel failed to run ({type(error).__name__}: {str(error)[:200]})."
    if cache and draws:
        return None
    return "the Triton kernel disagreed with the torch backend on a test case."
