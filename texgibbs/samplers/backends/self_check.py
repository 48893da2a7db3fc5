"""A backend against the torch one, on a tiny field, before it is trusted with real work."""

import torch

from texgibbs.filters.kernels import Filter
from texgibbs.filters.presets import filter_bank
from texgibbs.histograms.binning import Histogram
from texgibbs.models.fixed_point import respond, to_fixed_point
from texgibbs.samplers.backends.interface import Chains
from texgibbs.samplers.backends.torch_ops import TorchChains
from texgibbs.samplers.footprints import Footprint

LEVELS, SIZE = 5, (4, 8)


def disagreement(backend: type[Chains], device: torch.device) -> str | None:
    """What is wrong with `backend` on `device`, or None if nothing is."""
    generator = torch.Generator().manual_seed(0)
    analyser = Filter("analyser", torch.randn(2, 2, 5, generator=generator) / 3)
    bank = filter_bank(["intensity", "LoG(0.707)", analyser])
    filters = to_fixed_point(bank, Histogram([-0.5, -4.0, 0.0], 4.5, 8), LEVELS)
    footprints = [Footprint.of(each, SIZE) for each in filters]
    potentials = 0.3 * torch.randn(3, 8, generator=generator).to(device)
    start = torch.randint(LEVELS, (2, 1, *SIZE), generator=generator).to(device, torch.uint8)
    uniforms = torch.rand(2, *SIZE, generator=generator).to(device)
    free = torch.ones_like(uniforms, dtype=torch.bool)
    try:
        tried, trusted = (cls(footprints, LEVELS, free, 1) for cls in (backend, TorchChains))
        tried.load(start[:, 0], respond(filters, start))
        tried.sweep(potentials, uniforms, None)
        trusted.load(tried.images, respond(filters, tried.images[:, None]))
        cache = all(map(torch.equal, tried.responses(), trusted.responses()))
        gap = tried.conditional_energies(potentials) - trusted.conditional_energies(potentials)
        energies = bool((gap - gap[..., :1]).abs().max() < 1e-3)
        for chains in (tried, trusted):  # with no interactions the order of visits cannot matter
            chains.sweep(potentials * potentials.new_tensor([[1], [0], [0]]), uniforms, None)
        draws = torch.equal(tried.images, trusted.images)
    except Exception as error:  # drivers and compilers fail in many ways
        return f"the Triton kernel failed to run ({type(error).__name__}: {str(error)[:200]})."
    if cache and energies and draws:
        return None
    return "the Triton kernel disagreed with the torch backend on a test case."
