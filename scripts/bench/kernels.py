"""Single sweeps and steps of matching, in the C kernel and beside its alternatives."""

import math
import os
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from unittest.mock import patch

import torch
from plain import multiply_adds, plain_sweep, vector_instructions
from workloads import FILTERED, Rows, seconds, seeded, workload

import texgibbs
from texgibbs import GibbsSampler
from texgibbs.loops import one_thread
from texgibbs.matching.joint.native_transport import NativeTransport
from texgibbs.matching.joint.pipeline import layers
from texgibbs.matching.joint.recipe import Moves
from texgibbs.matching.joint.scale import Scale
from texgibbs.matching.joint.transport import Transport
from texgibbs.matching.marginal.palette import Palettes
from texgibbs.matching.marginal.projection import Projection
from texgibbs.matching.marginal.solver import AFTER_JOINT
from texgibbs.models.patterns import PatternModel
from texgibbs.phases import overlapping_spheres
from texgibbs.phases.reconstruction.finishing import pattern_model
from texgibbs.samplers.patterns import PatternSampler

THREADS = torch.get_num_threads()


def _best(*actions: Callable[[], object]) -> list[float]:
    """Each one's seconds, over interleaved turns. The slowest need no second turn."""
    times: list[list[float]] = [[] for _ in actions]
    for action, own in [*zip(actions, times, strict=True)] * 7:
        own += [seconds(action)] if sum(own) < 2 else []
    return list(map(min, times))


def sweeps() -> Rows:
    """Milliseconds a 128×128 sweep. Only those on one thread are compared with plain C."""
    engines = {
        "native": {"backend": "native", "threads": 1},
        "portable C": {"backend": "native", "threads": 1},
        f"native, {THREADS} threads": {"backend": "native", "threads": THREADS},
        "torch": {"backend": "torch"},
    }
    if torch.cuda.is_available():
        engines |= {f"{name} on CUDA": {"backend": name} for name in ("torch", "triton")}
    yield ["filters", "plain C", *engines]
    for name in (*FILTERED, "30 pairs, 16 levels"):
        model, levels = workload(name)
        actions = [plain_sweep(model, levels)]
        for label, options in engines.items():
            with patch.dict(os.environ, {"TEXGIBBS_PORTABLE": "1"} if "portable" in label else {}):
                placed = deepcopy(model).to("cuda" if "CUDA" in label else "cpu")
                actions.append(GibbsSampler(placed, levels, generator=seeded(), **options).sweep)
        taken = _best(*actions)
        ratios = [f" ({taken[0] / each:.1f}×)" * (k in (1, 2)) for k, each in enumerate(taken)]
        yield [name, *(f"{1e3 * e:,.1f}{ratio}" for e, ratio in zip(taken, ratios, strict=True))]


def energy() -> Rows:
    """A sweep of a network, beside the same number of its own forward passes, in one batch each."""
    yield ["network", "a 60×60 sweep", "its forward passes", "ratio"]
    for width in 16, 64:
        first, second, last = (
            torch.nn.Conv2d(*e) for e in ((1, width, 3), (width, 16, 3), (16, 1, 1))
        )
        net = torch.nn.Sequential(first, torch.nn.ReLU(), second, torch.nn.ReLU(), last)
        chains = GibbsSampler(texgibbs.LocalEnergy(net, levels=8), torch.rand(1, 1, 60, 60))
        with torch.no_grad():
            sweep, forward = _best(chains.sweep, partial(net, torch.rand(8, 1, 64, 64)))
        times = f"{1e3 * sweep:.0f} ms", f"{25e3 * forward:.0f} ms", f"{sweep / 25 / forward:.2f}"
        yield [f"1, {width}, 16 and 1 channels", *times]


def _compared(name: str, *actions: Callable[[], object]) -> tuple[list[str], float]:
    slow, fast = _best(*actions)
    return [name, f"{1e3 * slow:,.0f} ms", f"{1e3 * fast:,.0f} ms ({slow / fast:.1f}×)"], fast


def _transport(name: str, scale: Scale, image: torch.Tensor, stride: int) -> list[str]:
    fields, cubes = scale.encoding.encode(image), scale.cubes is not None
    histogram = scale.cubes if cubes else scale.histogram
    own = layers(fields, 0), layers(torch.zeros_like(fields), 0)
    potentials = histogram.potentials.detach()[None].clone()
    kinds = (
        k(histogram, Moves(stride), image.ndim - 2, cubes) for k in (Transport, NativeTransport)
    )
    row, taken = _compared(name, *(partial(k.step, *own, potentials, seeded(), map) for k in kinds))
    peak = 1e9 / _best(partial(multiply_adds, 10**9))[0]
    windows = image.shape[2:].numel() / stride ** (2 + cubes)
    always = 2 * (histogram.axes.numel() + math.prod(histogram.directions.shape[1:]))
    counts = always, always + len(histogram.target) * len(histogram.weights)
    return [*row, ", ".join(f"{windows * each / taken / peak:.0%}" for each in counts)]


def _learned_sweep() -> list[str]:
    """Each 32 taps take 12 vector instructions at each level."""
    model, levels = workload("learned, 16 levels")
    chains = (GibbsSampler(model, levels, backend=each, threads=1) for each in ("torch", "native"))
    row, taken = _compared("a sweep of learned filters, 128×128", *(each.sweep for each in chains))
    peak = 1e9 / _best(partial(vector_instructions, 10**9))[0]
    groups = sum(math.ceil(each.numel() / 32) for each in model.bank.kernels)
    return [*row, f"{12 * groups * model.levels * levels.numel() / taken / peak:.0%}"]


def kernels() -> Rows:
    """A sweep, and one step of each stage of matching, in torch ops and in C."""
    yield ["step", "torch", "C", "share of peak"]
    tissue, rock = (
        texgibbs.example_image("tissue"),
        overlapping_spheres((96,) * 3, generator=seeded()),
    )
    colour = texgibbs.fit_spectral(tissue, size=16, generator=seeded()).model
    slices, cubes = (
        texgibbs.fit_phases(rock, size=[16] * 3, windows=each, generator=seeded()).model.scales[-1]
        for each in ("slices", "cubes")
    )
    rock, picture = rock[None, None], tissue.flip(2).repeat(1, 1, 2, 2)
    patterns = pattern_model(PatternModel(2, 3).histograms(rock)[0], torch.tensor([0.3, 0.7]), 3)
    chains = (
        PatternSampler(patterns, rock, backend=each, threads=1, generator=seeded())
        for each in ("torch", "native")
    )
    how = colour.bands, Palettes(colour.palettes), picture[0], 100, AFTER_JOINT
    with one_thread(), torch.no_grad():
        yield _learned_sweep()
        yield _transport("transport, 512×512 in colour", colour.scales[-1], picture, 2)
        yield _transport("transport, one axis's slices of 96³", slices, rock, 4)
        yield _transport("transport, cubes of 96³", cubes, rock, 3)
        yield [*_compared("a sweep of patterns, 96³", *(each.sweep for each in chains))[0], ""]
        loops = (Projection(*how, compiled=each).advance for each in (False, True))
        yield [*_compared("projection, 512×512 in colour", *loops)[0], ""]
