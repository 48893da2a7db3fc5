"""Whole commands, alone and on a shared CPU; and counts for ARM and for a GPU."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import arm
import numpy as np
import torch
from workloads import FILTERED, Rows, seeded, workload

import texgibbs
from texgibbs import GibbsSampler, Learner, Observer, Synthesis
from texgibbs.devices import GPU_CHAINS, GPU_CHAINS_LEARNED
from texgibbs.loops import Loop
from texgibbs.methods.learned_candidates import Search
from texgibbs.phases import overlapping_spheres


def _together(count: int, *words: str) -> tuple[float, float]:
    """The seconds of `count` default runs at once, and the cores that they keep busy."""
    with tempfile.TemporaryDirectory() as folder:
        start, before = time.perf_counter(), sum(os.times()[2:4])
        runs = [
            subprocess.Popen(
                [sys.executable, "-m", "texgibbs", *words, f"out='{folder}/{index}'"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            for index in range(count)
        ]
        if any(statuses := [each.wait() for each in runs]):
            raise RuntimeError(f"The runs ended with {statuses}.")
    taken = time.perf_counter() - start
    return taken, (sum(os.times()[2:4]) - before) / taken


def commands() -> Rows:
    """The bare commands, and what two at once lose by not keeping to a thread each."""
    yield ["experiment", "time", "cores kept busy", "two at once, over `threads=1`"]
    for name in ("frame", "frame filters=frame", "csa", "spectral", "phases", "sketch", "segment"):
        words, shared = f"experiment={name}".split(), ""
        taken, busy = min(_together(1, *words) for _ in range(2))
        if name in ("frame", "spectral"):
            shared = f"{_together(2, *words)[0] / _together(2, *words, 'threads=1')[0]:.2f}×"
        yield [f"`{name}`", f"{taken:.1f} s", f"{busy:.1f}", shared]


def neon() -> Rows:
    """ARM instructions for a pixel, counted under qemu over half a row."""
    yield ["filters", "portable C", "NEON"]
    if reason := arm.missing():
        print(f"This {reason}.")
        return
    with tempfile.TemporaryDirectory() as folder:
        program = arm.build(Path(folder))
        for name in FILTERED:
            model, levels = workload(name)
            call = arm.recorded_sweep(
                GibbsSampler(model, levels[..., :64, :64], generator=seeded())
            )
            call |= {"rows": call["rows"][:1], "free": np.zeros_like(call["free"])}
            overhead = arm.instructions(program, call)
            call["free"][..., :32] = 1
            ours, portable = (
                (arm.instructions(program, call | {"vectors": each}) - overhead) / 32
                for each in (True, False)
            )
            yield [name, f"{portable:,.0f}", f"{ours:,.0f} ({portable / ours:.1f}×)"]


class _Counter(Observer):
    """What the last step of each kind of loop asks of a simulated GPU."""

    def __init__(self, gpu: Any) -> None:
        self.gpu, self.found = gpu, {}

    def begin(self, loop: Loop) -> None:
        self.gpu.launches.clear()
        self.gpu.kernels, self.gpu.elements, self.gpu.reads = [], [], 0

    def step(self, loop: Loop) -> None:
        gpu, programs = self.gpu, [each[0] for each in self.gpu.kernels]
        fused = (
            f"{len(programs)}, of {statistics.median(programs):.0f} programs" if programs else ""
        )
        counts = gpu.launches.total(), fused, gpu.reads, f"{statistics.mean(gpu.elements):,.0f}"
        self.found["search" if isinstance(loop, Search) else loop.name] = list(map(str, counts))
        self.begin(loop)


def gpu() -> Rows:
    """A step of each default run on a simulated GPU, at its full size."""
    if torch.cuda.is_available():
        print("There is a real GPU; time it with `sweeps`.")
        return
    from simulated import simulated  # it needs Triton and the tests

    gravel = texgibbs.example_image()
    section = overlapping_spheres((1, 384, 384), generator=seeded())[0]
    learned, bank = (
        texgibbs.fit_frame(gravel, e, generator=seeded()) for e in ("learned", "frame")
    )
    csa = texgibbs.fit_csa(gravel, generator=seeded())

    def learn(fit: Synthesis, count: int, **watched: Any) -> None:
        images = fit.images.cuda().expand(count, -1, -1, -1)
        sampler = GibbsSampler(fit.model.cuda(), images, generator=watched["generator"])
        Learner(sampler, 2, tolerance=1e-9).run(watched["observers"])

    runs = {
        "frame": lambda **own: learn(learned, GPU_CHAINS_LEARNED, **own),
        "frame, the bank": lambda **own: learn(bank, GPU_CHAINS, **own),
        "frame, a search": lambda **own: texgibbs.fit_frame(
            gravel.cuda(), select=7, steps=1, **own
        ),
        "csa": lambda **own: learn(csa, 1, **own),
        "spectral": lambda **own: texgibbs.fit_spectral(gravel.cuda(), steps=2, **own),
        "spectral, 4 samples": lambda **own: texgibbs.fit_spectral(
            gravel.cuda(), steps=2, samples=4, **own
        ),
        "phases": lambda **own: texgibbs.fit_phases(section.cuda(), size=[64] * 3, sweeps=2, **own),
    }
    yield ["run", "step", "launches", "of those fused", "reads", "elements a torch launch"]
    for name, run in runs.items():
        with simulated() as device:
            run(generator=seeded(), observers=[counter := _Counter(device)])
        for loop, counts in counter.found.items():
            if "search" not in name or loop == "search":
                yield [name, loop, *counts]
