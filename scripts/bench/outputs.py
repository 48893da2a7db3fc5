"""Whole fits: large outputs with their memory, and a comparison with plenoptic."""

import math
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context

import torch
from workloads import GRAVEL, Rows, seconds, seeded

import texgibbs
from texgibbs.perception import segment
from texgibbs.phases import overlapping_spheres

CASES = {
    "phases from a section": ((160,) * 3, (512,) * 3),
    "phases from a scan, `zoom=4`": ((224,) * 3,),
    "`spectral` in colour": ((512, 512), (1024, 1024)),
    "`segment`": ((1024, 1024),),
}


def _measured(name: str, size: tuple[int, ...]) -> tuple[float, float]:
    """Seconds, and the process's peak gigabytes."""
    section = overlapping_spheres((1, 384, 384), generator=seeded())[0]
    if "scan" in name:
        truth = overlapping_spheres(size, generator=seeded())[None].float()
        scan = torch.nn.functional.avg_pool3d(truth, 4)[0]
        scan += 0.05 * torch.randn(scan.shape, generator=seeded())
        action = partial(texgibbs.fit_phases, section, observed=scan, zoom=4)
    elif "phases" in name:
        action = partial(texgibbs.fit_phases, section, size=size)
    elif "colour" in name:
        action = partial(texgibbs.fit_spectral, texgibbs.example_image("tissue"), size=size)
    else:
        action = partial(segment, GRAVEL.repeat(1, 1, size[0] // 128, size[1] // 128), 5)
    taken = seconds(partial(action, generator=seeded()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return taken, peak / (1e9 if sys.platform == "darwin" else 1e6)


def large() -> Rows:
    """Each case in a fresh process. A spawned one would inherit this one's peak of memory."""
    yield ["", "size", "time", "µs a site", "peak memory"]
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        for name, size in ((name, size) for name, sizes in CASES.items() for size in sizes):
            taken, peak = pool.submit(_measured, name, size).result()
            each, sides = 1e6 * taken / math.prod(size), f"{size[0]}{'²³'[len(size) - 2]}"
            yield [name, sides, f"{taken:.0f} s", f"{each:.3g}", f"{peak:.1f} GB"]


def plenoptic() -> Rows:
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

    ours = seconds(lambda: texgibbs.fit_spectral(GRAVEL, joint=False, generator=seeded()))
    other = seconds(theirs)
    yield [f"plenoptic {po.__version__}", "`fit_spectral(joint=False)`"]
    yield [f"{other:.0f} s", f"{ours:.1f} s ({other / ours:.0f}×)"]
