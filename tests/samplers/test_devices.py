"""What can be checked of the GPU paths without a GPU."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from truth import random_model, seeded

from texgibbs import (
    GibbsModel,
    GibbsSampler,
    InputNote,
    Learner,
    filter_bank,
    fit_frame,
    fit_spectral,
    memory,
)
from texgibbs.matching.marginal.palette import Palette
from texgibbs.matching.marginal.projection import Projection, Tuning
from texgibbs.samplers import backends
from texgibbs.samplers.backends.self_check import disagreement
from texgibbs.samplers.backends.torch_ops import TorchChains
from texgibbs.samplers.backends.triton_chains import TritonChains, launches, split_levels
from texgibbs.samplers.colouring import tiles
from texgibbs.samplers.footprints import Footprint

COMPILE = """
import triton
from triton.backends.compiler import GPUTarget
from texgibbs.samplers.backends.triton_kernel import walk

types = dict(images="*u8", free="*u8", responses="*i32", table="*i32", potentials="*fp32",
             sites="*i32", uniforms="*fp32", jumps="*i16", energies="*fp32", spans="*i32")
external = "field", "greys", "residuals", "weights", "shares"
types |= dict.fromkeys(external, "*fp32")
cases = (80, 0, 1, 256, 8, 4), (90, 0, 8, 32, 16, 0), (90, 1, 1, 256, 2, 0), (80, 2, 1, 32, 128, 64)
for target, move, walks, block, lower, upper in cases:
    fixed = dict(MOVE=move, WALKS=walks, BLOCK=block, LOWER=lower, UPPER=upper, CELLS=16)
    if move == 2 or walks == 8:
        fixed |= dict.fromkeys([*external, "spans"]) | dict(CELLS=0)
    signature = {n: "constexpr" if n in fixed else types.get(n, "i32") for n in walk.arg_names}
    source = triton.compiler.ASTSource(walk, signature, fixed)
    kernel = triton.compile(source, GPUTarget("cuda", target, 32), dict(num_warps=8, num_stages=1))
    print(len(kernel.asm["cubin"]), f"sm_{target}" in kernel.asm["ptx"])
"""


@pytest.mark.outside
def test_the_kernel_compiles_for_sm_80_and_sm_90():
    pytest.importorskip("triton")
    environment = {key: value for key, value in os.environ.items() if key != "TRITON_INTERPRET"}
    run = subprocess.run(
        [sys.executable, "-c", COMPILE], env=environment, capture_output=True, text=True
    )
    assert run.stdout.count("True") == 4, run.stderr


@pytest.mark.parametrize(
    ("window", "size"), [((5, 3), (23, 9)), ((2, 7), (4, 40)), ((9, 9), (9, 17))]
)
def test_tiles_of_one_phase_share_no_window(window, size):
    phases = tiles(window, size)
    assert sorted(site for phase in phases for site in phase[phase >= 0]) == list(
        range(size[0] * size[1])
    )
    for phase in phases:
        owner = np.full(size[0] * size[1] + 1, -1)
        owner[phase] = np.arange(len(phase))[:, None]
        owner = owner[:-1].reshape(size)
        for shift in np.ndindex(size):
            covered = np.roll(owner, shift, (0, 1))[: window[0], : window[1]]
            assert len(set(covered[covered >= 0])) <= 1


@pytest.mark.parametrize("side", [128, 1024])
def test_a_sweep_of_large_filters_takes_four_launches(side):
    filters = random_model(filter_bank("fur"), 8).fixed_filters()
    assert len(launches([Footprint.of(each, (side, side)) for each in filters], (side, side))) == 4


class Wrong(TorchChains):
    def sweep(self, potentials, uniforms, jumps):
        super().sweep(-potentials, uniforms, jumps)


class WrongMetropolis(TorchChains):
    def sweep(self, potentials, uniforms, jumps):
        super().sweep(potentials if jumps is None else -potentials, uniforms, jumps)


@pytest.mark.parametrize("sparse", [False, True])
def test_the_self_check_covers_both_moves(sparse):
    assert "disagreed" in disagreement(WrongMetropolis, torch.device("cpu"), sparse)


@pytest.mark.parametrize("name", ["field", "observed"])
def test_the_self_check_covers_what_is_external(name):
    class Forgetful(TorchChains):
        def sweep(self, *given):
            setattr(self, name, None)
            super().sweep(*given)

    assert disagreement(Forgetful, torch.device("cpu")) is None
    assert "disagreed" in disagreement(Forgetful, torch.device("cpu"), external=True)


@pytest.mark.parametrize("limit", ["job/memory.max", "memory/job/step/memory.limit_in_bytes"])
def test_a_slurm_jobs_memory_limit_is_read(tmp_path, monkeypatch, limit):
    (tmp_path / "own").write_text("4:cpu,memory:/job/step\n0::/job/step\n")
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("123456\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    assert memory.capacity(torch.device("cpu")) == 123456


@pytest.mark.outside
def test_auto_checks_the_kernel_and_falls_back_with_a_warning(monkeypatch):
    pytest.importorskip("triton")
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    assert disagreement(TritonChains, device) is None
    assert disagreement(TritonChains, device, external=True) is None
    assert disagreement(backends.triton_chains.SparseTritonChains, device, sparse=True) is None
    monkeypatch.setitem(backends.BACKENDS, "triton", Wrong)
    with pytest.warns(InputNote, match="disagreed"):
        assert backends._checked_triton.__wrapped__(device) == "native"


@pytest.mark.parametrize("rule", ["coupled", "ratio", "paper", "tails"])
@pytest.mark.parametrize("move", ["gibbs", "metropolis"])
def test_learning_stays_on_its_device_and_never_reads_from_it(monkeypatch, gravel, rule, move):
    """Meta tensors hold no values and do not mix with the CPU's, so either mistake raises."""
    model = GibbsModel.from_exemplar(gravel, ["intensity", "Dx"])
    filters = model.fixed_filters()
    monkeypatch.setattr(model.to("meta"), "fixed_filters", lambda: filters)
    sampler = GibbsSampler(
        model, gravel[..., :8, :8], backend="torch", move=move, generator=seeded()
    )
    learner = Learner(sampler, 2, rule=rule).run()
    assert all(each.is_meta for each in (learner.best, model.potentials, *learner.scalars.values()))


def test_projection_stays_on_its_device_and_never_reads_from_it(gravel):
    model = fit_spectral(gravel, ["Dx", "SP(2,30)"], steps=1).model.to("meta")
    loop = Projection(model.bands, Palette(model.palette), gravel[0].to("meta"), 2, Tuning())
    assert loop.run().result().is_meta


def test_a_stopping_rule_reads_one_number_a_step(gravel):
    class Reads(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            self.count += operation is torch.ops.aten._local_scalar_dense.default
            return operation(*args, **kwargs or {})

    model = GibbsModel.from_exemplar(gravel, ["intensity", "Dx"])
    learner = Learner(GibbsSampler(model, gravel.flip(2) / 2, backend="torch"), 3, tolerance=1e-9)
    with Reads() as reads:
        learner.run()
    assert reads.count == 3


def test_one_compiled_kernel_serves_a_whole_pursuit(gravel):
    """Triton's own binder says which launches would share a kernel."""
    pytest.importorskip("triton")
    from simulated import simulated, variants

    bank = ["intensity", "Dx", "LoG(1)", "Gcos(4,30)", "SP(2,60)"]
    with simulated() as gpu:
        disagreement(TritonChains, torch.device("cuda"))
        checked = list(gpu.kernels)
        fit = fit_frame(gravel.cuda(), bank, select=5, steps=12, size=32, generator=seeded())
    assert len(fit.model.bank) == 5
    assert variants(gpu.kernels) == variants(checked) == 2  # one for each move
    programs, _, options = max(gpu.kernels, key=lambda each: each[0])
    assert options["LOWER"] + options["UPPER"] == 12
    assert programs % 27 == 0


def test_levels_are_padded_only_if_two_blocks_cannot_hold_them():
    assert all(sum(split_levels(n)) == n for n in (2, 3, 4, 5, 6, 8, 12, 16, 24, 192, 256))
    assert all(n <= sum(split_levels(n)) < 4 * n / 3 for n in range(2, 257))
