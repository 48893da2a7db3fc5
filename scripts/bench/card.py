"""Checks texgibbs on a CUDA card, and prints a table of its times beside the CPU's."""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
from contextlib import nullcontext, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import pytest
import torch
from stopping import signal_at
from tables import lines_of

from texgibbs.app.cli import main
from texgibbs.devices import failure

ROOT = Path(__file__).parents[2]
# Each default experiment, and what makes it small enough for a rehearsal.
RUNS = {
    "frame": "shrink=5 select=5 steps=8 size=16",
    "csa": "shrink=8 select=2 steps=8 size=8",
    "spectral": "shrink=10 size=12 steps=1 learned=false",
    "phases": "size=12 sweeps=1",
    "sketch": "shrink=5 atoms=30 select=1 share=0.05 size=8",
    "segment": "window=9 regions=2",
}


def run(out: Path, *words: str) -> dict[str, Any]:
    """The metrics of the command, which runs in this process."""
    sys.argv = ["texgibbs", *words, *[f"out='{out}'"] * (not words[0].startswith("resume"))]
    with redirect_stdout(sys.stderr):
        main()
    return json.loads((out / "metrics.json").read_bytes())


def resumes(whole: Path, *words: str) -> bool:
    """Whether a run that is stopped and resumed ends with the picture in `whole`."""
    broken = whole.with_name("broken")
    with pytest.MonkeyPatch.context() as patch, suppress(SystemExit):
        signal_at(patch, {5}, signal.SIGINT)
        run(broken, *words)
        return False
    run(broken, f"resume='{broken}'")
    return len({(each / "synthesis.png").read_bytes() for each in (whole, broken)}) == 1


def check(folder: Path, rehearsal: bool) -> list[str]:
    """Print the table, and return what went wrong."""
    rows, faults = [["experiment", "CPU", "GPU", "ratio", "backend", "converged"]], []
    for name, small in RUNS.items():
        words = f"experiment={name}", *small.split() * rehearsal
        cpu = run(folder / f"{name} on cpu", *words, "device=cpu")
        if not rehearsal:  # the first run compiles its kernels
            run(folder / f"{name} first", *words, "device=cuda")
        gpu = run(whole := folder / name, *words, "device=cuda")
        times = f"{cpu['seconds']:.1f} s", f"{gpu['seconds']:.1f} s"
        ratio = f"{cpu['seconds'] / gpu['seconds']:.1f}×"
        rows.append([f"`{name}`", *times, ratio, gpu["backend"], str(gpu["converged"])])
        if name in ("frame", "csa") and gpu["backend"] != "triton":
            faults.append(f"{name} swept on the {gpu['backend']} backend.")
        if not rehearsal and cpu["converged"] and not gpu["converged"]:
            faults.append(f"{name} converged on the CPU alone.")
        if name == "frame" and not resumes(whole, *words, "device=cuda"):
            faults.append("A resumed run gave another picture.")
    card = "A simulated card; its times mean nothing" if rehearsal else torch.cuda.get_device_name()
    print(f"\n{card}, with torch {torch.__version__}:\n", *lines_of(rows), sep="\n")
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/check-gpu", description=__doc__)
    parser.add_argument("--rehearse", action="store_true", help="small runs on a simulated card")
    rehearsal = parser.parse_args().rehearse
    if not rehearsal and (reason := failure(torch.device("cuda"))):
        sys.exit(f"There is no CUDA card that torch can use ({reason}).")
    tests = [sys.executable, "-m", "pytest", "-q", "-k", "cuda", "tests/samplers", "tests/methods"]
    faults = ["The exactness tests failed."] * bool(subprocess.run(tests, cwd=ROOT).returncode)
    if rehearsal:
        from simulated import simulated
    with tempfile.TemporaryDirectory() as folder, simulated() if rehearsal else nullcontext():
        faults += check(Path(folder), rehearsal)
    sys.exit("\n".join(faults) or 0)
