"""Speed and memory, as ratios measured in one run. docs/performance.md explains the tables."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from copy import deepcopy
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import torch
from machines import chains, commands, gpu, neon, shared
from plain import plain_sweep
from skimage import data
from workloads import FILTERED, GRAVEL, seeded, workload

import texgibbs
from texgibbs import GibbsModel, GibbsSampler
from texgibbs.loops import Loop
from texgibbs.methods.learned_candidates import TAKEN, WINDOWS
from texgibbs.methods.learned_filters import FIRST, ROUND_STEPS
from texgibbs.models.patterns import PatternModel
from texgibbs.perception import segment
from texgibbs.phases import overlapping_spheres
from texgibbs.phases.reconstruction.finishing import pattern_model
from texgibbs.samplers.patterns import PatternSampler
from texgibbs.sketch import matching_pursuit

THREADS = torch.get_num_threads()


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def sweeps() -> None:
    """Milliseconds a 128×128 sweep, and the speed over plain C: the best of interleaved turns."""
    engines = {
        "native, 1 thread": {"backend": "native", "threads": 1},
        f"native, {THREADS} threads": {"backend": "native", "threads": THREADS},
        "native, Metropolis, 1 thread": {"backend": "native", "threads": 1, "move": "metropolis"},
        "portable, 1 thread": {"backend": "native", "threads": 1},
        "torch": {"backend": "torch"},
    }
    if torch.cuda.is_available():
        engines |= {f"{name} on CUDA": {"backend": name} for name in ("torch", "triton")}
    for name in (*FILTERED, "30 pairs, 16 levels"):
        model, levels = workload(name)
        actions = {"plain C": plain_sweep(model, levels)}
        for label, options in engines.items():
            with (
                patch.dict(os.environ, TEXGIBBS_PORTABLE="1")
                if "portable" in label
                else nullcontext()
            ):
                placed = deepcopy(model).to("cuda" if "CUDA" in label else "cpu")
                actions[label] = GibbsSampler(placed, levels, generator=seeded(), **options).sweep
        slow = "plain C", "portable, 1 thread", "torch"
        times: dict[str, list[float]] = {label: [] for label in actions}
        for _ in range(5):
            for label, action in actions.items():
                if sum(times[label]) < 5:  # the slowest need no second turn
                    times[label] += [seconds(action) for _ in range(1 if label in slow else 3)]
        for label, taken in times.items():
            alike = label in ("native, 1 thread", "portable, 1 thread")  # as plain C has one
            ratio = f" | {min(times['plain C']) / min(taken):.1f}×" * alike
            print(f"{name} | {label} | {min(taken) * 1e3:.1f} ms{ratio}")


def peak_gigabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6)


class Clock(texgibbs.Observer):
    def __init__(self) -> None:
        self.times: list[float] = []

    def step(self, loop: Loop) -> None:
        self.times.append(time.perf_counter())


def _at_size(method: str, model: GibbsModel, side: int) -> tuple[float, float]:
    clock, options = Clock(), {"generator": seeded()}
    if method == "sweep":
        texgibbs.sample(model, side, sweeps=6, steer=0, observers=[clock], **options)
    elif method == "projection step":
        texgibbs.fit_spectral(GRAVEL, joint=False, size=side, steps=4, observers=[clock], **options)
    else:
        clock.times = [
            0,
            seconds(lambda: segment(GRAVEL.repeat(1, 1, side // 128, side // 128), 5, **options)),
        ]
    return float(
        torch.tensor(clock.times, dtype=torch.float64).diff().min()
    ) / side**2, peak_gigabytes()


def scaling() -> None:
    """Time per pixel against 128×128, and the peak memory of a fresh process."""
    model = workload("fur, 8 levels")[0]
    for method, sides in (
        ("sweep", (128, 512, 1024)),
        ("projection step", (128, 512, 1024)),
        ("segment", (256, 2048)),
    ):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            found = list(
                pool.map(_at_size, *zip(*((method, model, side) for side in sides), strict=True))
            )
        for side, (each, peak) in zip(sides, found, strict=True):
            print(
                f"{method} | {side}×{side} | {each * 1e6:.2f} µs a pixel | "
                f"{each / found[0][0]:.2f}× | {peak:.2f} GB"
            )


def joint() -> None:
    """A whole fit at 200×200 in colour, with joint histograms and without."""
    exemplar = texgibbs.example_image("tissue")[..., :200, :200]
    texgibbs.fit_spectral(exemplar[..., :48, :48], steps=1)  # torch's first calls are slow
    before, without, after = (
        seconds(partial(texgibbs.fit_spectral, exemplar, joint=each, generator=seeded()))
        for each in (True, False, True)
    )
    ours = (before + after) / 2
    print(f"joint {ours:.1f} s | joint=false {without:.1f} s | {without / ours:.1f}×")


def _colour_at_size(side: int) -> tuple[float, float]:
    model = texgibbs.fit_spectral(data.immunohistochemistry(), size=16, generator=seeded()).model
    return seconds(lambda: model.sample(side, generator=seeded())) / side**2, peak_gigabytes()


def large() -> None:
    """Colour samples of a 512×512 exemplar: time per pixel, and a fresh process's peak memory."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        found = list(pool.map(_colour_at_size, sides := (512, 2048)))
    for side, (each, peak) in zip(sides, found, strict=True):
        print(f"{side}² | {each * 1e6:.0f} µs a pixel | {each / found[0][0]:.2f}× | {peak:.2f} GB")


def patterns() -> None:
    """A sweep over the patterns of a 128³ volume in two phases, in torch ops and in C."""
    volume = overlapping_spheres((128,) * 3, generator=seeded())[None, None]
    frequencies = PatternModel(2, 3).histograms(volume)[0]
    model = pattern_model(frequencies, torch.tensor([0.3, 0.7]), 3)
    taken = {}
    for backend, threads in ("torch", 1), ("native", 1), ("torch", THREADS), ("native", THREADS):
        torch.set_num_threads(threads)
        sweep = PatternSampler(model, volume, backend=backend, generator=seeded()).sweep
        own = taken[backend] = min(seconds(sweep) for _ in range(4))
        print(f"{backend} | {threads} threads | {own * 1e3:.0f} ms | {taken['torch'] / own:.1f}×")


def _volume_at_size(side: int) -> tuple[float, float]:
    section = overlapping_spheres((1, 384, 384), generator=seeded())[0]
    taken = seconds(lambda: texgibbs.fit_phases(section, size=[side] * 3, generator=seeded()))
    return taken, peak_gigabytes()


def volumes() -> None:
    """Two-phase volumes from one section, the fit included, each in a fresh process."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        found = list(pool.map(_volume_at_size, sides := (128, 256)))
    for side, (taken, peak) in zip(sides, found, strict=True):
        ratio = taken / found[0][0] * (sides[0] / side) ** 3
        print(f"{side}³ | {taken:.0f} s | {ratio:.2f}× the time a voxel | {peak:.2f} GB")


def run() -> None:
    """The default run on one thread, start-up included, against plain C for the same sweeps."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "texgibbs", "threads=1", f"out='{folder}'"]
        ours = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
        model, image = (
            texgibbs.load_model(Path(folder, "model.pt")),
            texgibbs.read_image(Path(folder, "synthesis.png")),
        )
        steps = json.loads(Path(folder, "metrics.json").read_text())["steps"]
    levels, count = model.greys.quantise(image), len(model.bank)
    sizes = [*range(len(FIRST), count, TAKEN * len(WINDOWS[0])), count]
    each = [seconds(plain_sweep(model.subset(range(k)), levels)) for k in sizes]
    plain = ROUND_STEPS * sum(each[:-1]) + (steps - ROUND_STEPS * len(each[:-1])) * each[-1]
    print(f"frame | {steps} sweeps | {ours:.0f} s | plain C {plain:.0f} s | {plain / ours:.1f}×")


def plenoptic() -> None:
    """Spectral matching against Portilla–Simoncelli at 128×128, on the same threads."""
    if find_spec("plenoptic") is None:
        print("plenoptic is not installed; install texgibbs[bench].")
        return
    import plenoptic as po

    def theirs() -> None:
        model = po.models.PortillaSimoncelli((128, 128))
        metamer = po.Metamer(
            GRAVEL, model, loss_function=po.loss.portilla_simoncelli_loss_factory(model, GRAVEL)
        )
        settings = {"max_iter": 10, "history_size": 100, "line_search_fn": "strong_wolfe", "lr": 1}
        metamer.setup(optimizer=torch.optim.LBFGS, optimizer_kwargs=settings)
        metamer.synthesize(100)

    ours, other = (
        seconds(lambda: texgibbs.fit_spectral(GRAVEL, joint=False, generator=seeded())),
        seconds(theirs),
    )
    print(
        f"spectral {ours:.1f} s | plenoptic {other:.1f} s | {other / ours:.1f}× | {THREADS} threads"
    )


def sketch() -> None:
    """Matching pursuit of 300 bases on 200×200 pixels, the dictionary's set-up included."""
    image = texgibbs.example_image()[..., :200, :200]
    print(f"300 bases | {seconds(lambda: matching_pursuit(image, atoms=300)):.2f} s")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            commands,
            sweeps,
            scaling,
            joint,
            large,
            patterns,
            volumes,
            run,
            plenoptic,
            sketch,
            shared,
            neon,
            chains,
            gpu,
        )
    }
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default all"
    )
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for name in chosen:
        print(f"\n{parts[name].__doc__}", flush=True)
        parts[name]()
