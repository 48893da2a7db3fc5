"""What can be checked of the GPU paths without a GPU."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from simulated import DeviceFault, simulated, variants
from torch.utils._python_dispatch import TorchDispatchMode
from truth import random_model, seeded

from texgibbs import (
    GibbsModel,
    GibbsSampler,
    InputError,
    InputNote,
    Learner,
    SpectralHistogram,
    filter_bank,
    fit_csa,
    fit_frame,
    fit_phases,
    fit_spectral,
    fit_volume,
    memory,
)
from texgibbs.devices import CPU
from texgibbs.histograms import clusters
from texgibbs.matching.joint import transport
from texgibbs.matching.joint.pipeline import Refinement
from texgibbs.matching.marginal.palette import Palette
from texgibbs.matching.marginal.projection import Projection, Tuning
from texgibbs.methods import ising, potts
from texgibbs.phases import overlapping_spheres
from texgibbs.samplers import backends
from texgibbs.samplers.backends import triton_chains
from texgibbs.samplers.backends.self_check import Variant, disagreement
from texgibbs.samplers.backends.torch_ops import TorchChains
from texgibbs.samplers.backends.triton_chains import (
    SparseTritonChains,
    TritonChains,
    launches,
    split_levels,
)
from texgibbs.samplers.colouring import tiles
from texgibbs.samplers.footprints import Footprint

SIMULATED = pytest.mark.skipif(torch.cuda.is_available(), reason="there is a real GPU")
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


class WrongMetropolis(TorchChains):
    def sweep(self, potentials, uniforms, jumps):
        super().sweep(potentials if jumps is None else -potentials, uniforms, jumps)


class FirstTapsOnly(TorchChains):
    def sweep(self, potentials, uniforms, jumps):
        super().sweep(
            potentials * (torch.arange(potentials.shape[1]) < 8)[:, None], uniforms, jumps
        )


class WrongEnergies(TorchChains):
    def conditional_energies(self, potentials):
        return super().conditional_energies(1.1 * potentials)


@pytest.mark.parametrize(
    ("backend", "move", "taps"),
    [
        (WrongMetropolis, 1, 768),
        (WrongMetropolis, 1, 12),
        (FirstTapsOnly, 0, 768),
        (WrongEnergies, 2, 48),
    ],
)
def test_the_self_check_covers_each_move_and_all_taps(backend, move, taps):
    assert disagreement(TorchChains, CPU, Variant(move=move), taps) is None
    assert "disagreed" in disagreement(backend, CPU, Variant(move=move), taps)


@pytest.mark.parametrize(
    ("name", "variant"), [("field", Variant(field=True)), ("observed", Variant(cells=4))]
)
def test_the_self_check_covers_what_is_external(name, variant):
    class Forgetful(TorchChains):
        def sweep(self, *given):
            setattr(self, name, None)
            super().sweep(*given)

    assert disagreement(Forgetful, CPU) is None
    assert "disagreed" in disagreement(Forgetful, CPU, variant)


@pytest.mark.parametrize("limit", ["job/memory.max", "memory/job/step/memory.limit_in_bytes"])
def test_a_slurm_jobs_memory_limit_is_read(tmp_path, monkeypatch, limit):
    (tmp_path / "own").write_text("4:cpu,memory:/job/step\n0::/job/step\n")
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("123456\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    assert memory.capacity(torch.device("cpu")) == 123456


@pytest.mark.outside
@pytest.mark.parametrize(
    ("kind", "variant"),
    [
        (TritonChains, Variant(field=True)),
        (TritonChains, Variant(12, 1, cells=16)),
        (SparseTritonChains, Variant(2, cells=4)),
        (SparseTritonChains, Variant(256)),
        (SparseTritonChains, Variant(move=2)),
    ],
)
def test_the_kernel_passes_its_check(kind, variant):
    pytest.importorskip("triton")
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    assert triton_chains._fault(kind, device, variant) is None


@SIMULATED
def test_a_wrong_kernel_is_passed_over_by_auto_and_refused_by_name():
    with simulated(check=True):  # its kernels do nothing
        model, images = ising(0.3).cuda(), torch.zeros(1, 1, 8, 8).cuda()
        with pytest.raises(InputError, match=r"disagreed.*backend=native"):
            GibbsSampler(model, images, backend="triton")
        with pytest.warns(InputNote, match="run on the CPU.*disagreed"):
            assert GibbsSampler(model, images).backend == "native"
        assert backends.choose_backend("auto", images.device) == "native"


@pytest.mark.outside
@pytest.mark.skipif(torch.cuda.is_available(), reason="it changes the interpreter")
def test_a_scan_that_rounds_upward_draws_no_forbidden_level(monkeypatch):
    """A tree scan adds in another order for each level, so a sum may rise across a weight of 0."""
    pytest.importorskip("triton")
    model, serial = potts(4, 0.0), np.cumsum
    field = torch.tensor([0.0, 1000, 0, 1000]).view(1, 4, 1, 1).expand(1, 4, 2, 2)
    sampler = GibbsSampler(model, torch.zeros(1, 1, 2, 2), field=field, backend="triton")
    uniforms = torch.tensor([0.5 - 6e-7, 0.5 - 3e-7, 1 - 3e-7, 0.25]).view(1, 2, 2)
    errors = np.arange(4, dtype=np.float32) * 1e-6
    monkeypatch.setattr(np, "cumsum", lambda x, axis: serial(x, axis) + errors)
    sampler._sweep(1.0, uniforms)
    assert set(sampler.images.flatten().tolist()) == {0, 2}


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


@SIMULATED
@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (fit_frame, {"select": 7}),
        (fit_frame, {"filters": ["intensity", "Dx", "LoG(1)", "SP(2,60)"], "select": 4}),
        (fit_csa, {"select": 6}),
    ],
)
def test_a_fit_compiles_one_kernel_and_that_one_is_checked(gravel, monkeypatch, fit, options):
    """Triton's own binder says which launches would share a kernel."""
    checked = []

    def check(*given):
        before = len(gpu.kernels)
        disagreement(*given)
        checked.extend(gpu.kernels[before:])

    monkeypatch.setattr(triton_chains, "disagreement", check)
    with simulated(check=True) as gpu:
        fit(gravel.cuda(), steps=12, size=32, generator=seeded(), **options)
    assert len(gpu.kernels) > len(checked)
    assert variants(gpu.kernels) == variants(checked) == 1


@SIMULATED
def test_a_class_of_the_ising_model_is_one_launch_that_fills_a_card():
    with simulated() as gpu:
        GibbsSampler(ising(0.3).cuda(), torch.zeros(1, 1, 512, 512).cuda()).sweep()
    assert [each[0] for each in gpu.kernels] == [512**2 // 2 // 64] * 2


@SIMULATED
def test_tf32_is_never_used_and_the_setting_is_left(gravel):
    with simulated():
        with pytest.raises(DeviceFault, match="TF32"):
            torch.conv2d(gravel.cuda(), torch.ones(1, 1, 3, 3).cuda())
        statistics = SpectralHistogram.from_exemplar(gravel.cuda(), ["Dx", "LoG(1)"], soft=True)
        statistics.loss(image := gravel.mT.cuda().requires_grad_()).backward()
        assert image.grad.any()
    assert torch.backends.cudnn.allow_tf32


@SIMULATED
@pytest.mark.outside
@pytest.mark.parametrize("kind", ["grey", "phases"])
def test_the_guard_covers_a_volumes_peak(gravel, monkeypatch, kind):
    """The GPU's pieces and its workspace are all 256 times as small here."""
    section = overlapping_spheres((1, 96, 96), generator=seeded())[0]
    fit = fit_volume(gravel, size=[8] * 3) if kind == "grey" else fit_phases(section, size=[8] * 3)
    for owner, name in (transport, "GPU_PIECE"), (clusters, "GPU_CHUNK"), (memory, "GPU_WORKSPACE"):
        monkeypatch.setattr(owner, name, getattr(owner, name) // 256)
    begin = Refinement.__init__
    monkeypatch.setattr(
        Refinement, "__init__", lambda a, b, c, *d: begin(a, b, replace(c, steps=1), *d)
    )
    with simulated() as gpu:
        fit.model.cuda().sample([56] * 3)
        monkeypatch.setattr(memory, "capacity", lambda _: gpu.peak)
        with pytest.raises(InputError, match="device=cpu"):
            fit.model.sample([56] * 3)


def test_levels_are_padded_only_if_two_blocks_cannot_hold_them():
    assert all(sum(split_levels(n)) == n for n in (2, 3, 4, 5, 6, 8, 12, 16, 24, 192, 256))
    assert all(n <= sum(split_levels(n)) < 4 * n / 3 for n in range(2, 257))
