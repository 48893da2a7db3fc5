"""Gibbs sweeps of the Ising and Potts models, beside THRML's and dwave-samplers'."""

import os
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
import torch
from workloads import Rows, seconds

from texgibbs import GibbsSampler
from texgibbs.methods import ising, potts

COUPLINGS = {2: 0.35, 8: 0.8}  # by the number of levels
CASES = (2, 32), (2, 128), (2, 512), (8, 512)
SITES = 2**22  # in a timed call of a peer; texgibbs gets eight times as many
Run = Callable[[int], object]


def _edges(side: int) -> np.ndarray:
    sites = np.arange(side * side).reshape(side, side)
    ends = np.stack([np.roll(sites, 1, 0), np.roll(sites, 1, 1)])
    return np.stack([np.tile(sites.ravel(), 2), ends.ravel()], 1)


def _ours(levels: int, side: int, threads: int) -> Run:
    model = ising(COUPLINGS[2]) if levels == 2 else potts(levels, COUPLINGS[levels])
    return GibbsSampler(model, torch.rand(1, 1, side, side), threads=threads).sweep


def _thrml(levels: int, side: int) -> Run:
    import jax
    import thrml
    from thrml import models

    nodes = [(thrml.SpinNode if levels == 2 else thrml.CategoricalNode)() for _ in range(side**2)]
    edges, key = [(nodes[a], nodes[b]) for a, b in _edges(side)], jax.random.key(0)
    black = np.indices((side, side)).sum(0).ravel() % 2
    blocks = [thrml.Block([nodes[k] for k in np.flatnonzero(black == each)]) for each in (0, 1)]
    weights = jax.numpy.full(len(edges), COUPLINGS[levels])
    if levels == 2:
        model = models.IsingEBM(
            nodes, edges, 0 * weights[: len(nodes)], weights, jax.numpy.ones(())
        )
        program = models.IsingSamplingProgram(model, blocks, [])
    else:
        ends = [thrml.Block(list(each)) for each in zip(*edges, strict=True)]
        factor = models.SquareCategoricalEBMFactor(
            ends, weights[:, None, None] * jax.numpy.eye(levels)
        )
        draws = [models.CategoricalGibbsConditional(levels)] * 2
        program = thrml.FactorSamplingProgram(thrml.BlockGibbsSpec(blocks, []), draws, [factor], [])
    start = [jax.numpy.zeros(len(each.nodes), bool if levels == 2 else "uint8") for each in blocks]

    @partial(jax.jit, static_argnums=1)
    def run(key: jax.Array, sweeps: int) -> list:
        schedule = thrml.SamplingSchedule(sweeps, 1, 1)
        return thrml.sample_states(key, program, schedule, start, [], blocks)

    return lambda sweeps: jax.block_until_ready(run(key, sweeps))


def _dwave(side: int) -> Run:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    couplings = dict.fromkeys(map(tuple, _edges(side).tolist()), -COUPLINGS[2])
    model = dimod.BinaryQuadraticModel.from_ising([0] * side**2, couplings)
    options = {"beta_range": (1, 1), "proposal_acceptance_criteria": "Gibbs"}
    return lambda sweeps: SimulatedAnnealingSampler().sample(model, num_sweeps=sweeps, **options)


def _nanoseconds(run: Run, side: int, sites: int = SITES) -> float:
    """For a site. The difference of two lengths of call leaves out what a call itself costs."""
    sweeps = sites // side**2
    short, long = (min(seconds(partial(run, k * sweeps)) for _ in range(3)) for k in (1, 3))
    return (long - short) / (2 * sites) * 1e9


def peers() -> Rows:
    """All but the last column are taken on one core."""
    if not find_spec("thrml") or not find_spec("dwave"):
        return
    names = (f"{name} {version(name)}" for name in ("thrml", "dwave-samplers"))
    yield ["model", *names, "texgibbs", "texgibbs, 2 threads"]
    both = [_nanoseconds(_ours(*case, 2), case[1], 8 * SITES) for case in CASES]
    os.sched_setaffinity(0, [min(cores := os.sched_getaffinity(0))])
    for (levels, side), threaded in zip(CASES, both, strict=True):
        others = [_nanoseconds(_thrml(levels, side), side)]
        others += [_nanoseconds(_dwave(side), side)] if levels == 2 else []
        ours = _nanoseconds(_ours(levels, side, 1), side, 8 * SITES)
        name = f"{'Ising' if levels == 2 else f'Potts, {levels} levels'}, {side}×{side}"
        cells = [*(f"{each:.1f}" for each in others), ""][:2]
        yield [name, *cells, f"{ours:.1f} ({min(others) / ours:.0f}×)", f"{threaded:.1f}"]
    os.sched_setaffinity(0, cores)
