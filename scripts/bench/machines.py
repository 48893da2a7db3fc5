"""Whole commands, alone and on a shared CPU; and counts for ARM and for a GPU."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import arm
import numpy as np
import torch
from workloads import FILTERED, seeded, workload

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


def commands() -> None:
    """The bare commands, with start-up and report: the better of two turns."""
    for experiment in ("frame", "csa", "spectral", "phases", "sketch", "segment"):
        taken, busy = min(_together(1, f"experiment={experiment}") for _ in range(2))
        print(f"{experiment} | {taken:.1f} s | {busy:.2f} cores")


def shared() -> None:
    """Two runs at once, with the default threads and with one each."""
    for experiment in ("frame", "spectral"):
        own = f"experiment={experiment}"
        both, single = _together(2, own)[0], _together(2, own, "threads=1")[0]
        print(
            f"{experiment} | two at once {both:.1f} s | with threads=1 {single:.1f} s | "
            f"{both / single:.2f}×"
        )


def neon() -> None:
    """ARM instructions for a pixel, counted under qemu over half a row."""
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
            print(f"{name} | NEON {ours:,.0f} | portable {portable:,.0f} | {portable / ours:.1f}×")


@cache
def _fit(filters: str, chains: int) -> Synthesis:
    return texgibbs.fit_frame(texgibbs.example_image(), filters, chains=chains, generator=seeded())


def chains() -> None:
    """Steps of a fit with the bank, and its model's errors over plain sweeps 31 to 80 after it."""
    for count in (1, 16):
        fit = _fit("frame", count)
        chain, seen = GibbsSampler(fit.model, fit.images, generator=seeded()), []
        for _ in range(80):
            chain.sweep()
            seen.append(chain.histograms()[0])
        errors = (torch.stack(seen[30:]).mean(0) - fit.model.target).abs().sum(1) / 2
        print(
            f"{count} chains | {fit.figures['steps']} steps | converged {fit.converged} | "
            f"mean error {errors.mean():.3f} | worst {errors.max():.3f}"
        )


class _Counter(Observer):
    """What the last step of each kind of loop asks of a simulated GPU."""

    def __init__(self, gpu: Any) -> None:
        self.gpu, self.found = gpu, defaultdict(str)

    def begin(self, loop: Loop) -> None:
        self.gpu.launches.clear()
        self.gpu.kernels, self.gpu.elements, self.gpu.reads = [], [], 0

    def step(self, loop: Loop) -> None:
        gpu, line = self.gpu, f"{self.gpu.launches.total()} launches, {self.gpu.reads} reads"
        if programs := [each[0] for each in gpu.kernels]:
            line += f" | {len(programs)} fused, of {statistics.median(programs):.0f} programs"
        name = "search" if isinstance(loop, Search) else loop.name
        self.found[name] = f"{line} | {statistics.mean(gpu.elements):,.0f} elements a launch"
        self.begin(loop)


def gpu() -> None:
    """A step of each default run on a simulated GPU, at its full size."""
    if torch.cuda.is_available():
        print("There is a real GPU; time it with `sweeps`.")
        return
    from simulated import simulated  # it needs Triton and the tests

    gravel = texgibbs.example_image()
    section = overlapping_spheres((1, 384, 384), generator=seeded())[0]
    learned, bank = _fit("learned", 1), _fit("frame", 1)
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
    for name, run in runs.items():
        with simulated() as device:
            run(generator=seeded(), observers=[counter := _Counter(device)])
        for loop, line in counter.found.items():
            print(f"{name} | {loop} | {line}")
