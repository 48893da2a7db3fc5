"""What can be counted for a GPU without one: whole fits, and the compiled kernels."""

import re
import subprocess
import tempfile
import warnings
from importlib.util import find_spec

import torch
from workloads import Rows, seeded

import texgibbs
from texgibbs.methods import LearnedSchedule, ising
from texgibbs.phases import overlapping_spheres


def gpu() -> Rows:
    """Each default fit on a simulated GPU."""
    if torch.cuda.is_available():
        print("There is a real GPU; time it with scripts/check-gpu.")
        return
    from simulated import simulated  # it needs Triton and the tests

    gravel = texgibbs.example_image()
    section = overlapping_spheres((1, 384, 384), generator=seeded())[0]
    # Simulated sweeps change nothing, so the first fit would retry, which a real one does not.
    fits = {
        "`frame`": (texgibbs.fit_frame, gravel, {"schedule": LearnedSchedule(retries=0)}),
        "`frame`, with both retries": (texgibbs.fit_frame, gravel, {}),
        "`spectral`": (texgibbs.fit_spectral, gravel, {}),
        "`phases`, 64³": (texgibbs.fit_phases, section, {"size": [64] * 3}),
    }
    yield ["fit", "launches", "waits", "peak memory"]
    for name, (fit, exemplar, options) in fits.items():
        with simulated() as card, warnings.catch_warnings(action="ignore"):
            fit(exemplar.cuda(), generator=seeded(), **options)
        yield [name, f"{card.launches.total():,}", str(card.reads), f"{card.peak / 1e6:.0f} MB"]


def registers() -> Rows:
    """A thread's registers and spilled bytes, in the very kernels that these sweeps launch."""
    if torch.cuda.is_available() or not find_spec("triton"):
        return
    import triton
    from simulated import compiled, simulated

    gravel = texgibbs.example_image()[..., :64, :64]
    filters = {k: texgibbs.GibbsModel.from_exemplar(gravel, "fur", levels=k) for k in (12, 16)}
    pairs = {k: texgibbs.fit_csa(gravel, select=1, steps=1, levels=k).model for k in (16, 256)}
    models = {"`frame`": filters[16], "`filters=frame`": filters[12], "`csa`": pairs[16]}
    yield ["kernel", "sm_80", "sm_90"]
    for name, model in (models | {"`csa levels=256`": pairs[256], "`ising`": ising(0.3)}).items():
        with simulated() as card:
            field = torch.zeros(1, 16, 64, 64).cuda() if name == "`frame`" else None
            texgibbs.GibbsSampler(model.cuda(), gravel.cuda(), field=field).sweep()
        row = [name]
        for target in 80, 90:
            with tempfile.NamedTemporaryFile() as file:
                file.write(compiled(card.kernels[0], target).asm["cubin"])
                file.flush()
                command = triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name
                usage = subprocess.check_output(command, text=True)
            row.append("{}, {}".format(*re.findall(r"REG:(\d+) STACK:(\d+)", usage)[0]))
        yield row
