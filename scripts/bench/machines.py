"""Whole commands, alone and on a shared CPU; and counts for ARM."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arm
import numpy as np
from workloads import FILTERED, Rows, seeded, workload

from texgibbs import GibbsSampler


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
