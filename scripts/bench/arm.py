"""The C kernel built for 64-bit ARM, and run under qemu-user."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from texgibbs import GibbsSampler, native

COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
SOURCES = Path(native.__file__).with_name("csrc")
FLAGS = "-O3", "-std=gnu11", "-pthread", "-ffp-contract=off", "-fwrapv"  # as in setup.py


def missing() -> str | None:
    """What must be installed first, or None."""
    if shutil.which(COMPILER) and shutil.which(EMULATOR):
        return None
    return "needs Debian's gcc-aarch64-linux-gnu and qemu-user"


def build(folder: Path, compiler: Sequence[str] = (COMPILER, "-static")) -> Path:
    """Compile replay.c and the kernel into one program, by default for ARM."""
    sources = [each for each in SOURCES.glob("*.c") if each.stem not in ("module", "patterns")]
    sources.append(Path(__file__).with_name("replay.c"))
    options = [*FLAGS, "-Wall", "-Werror", f"-I{SOURCES}", "-o", folder / "replay"]
    subprocess.run([*compiler, *options, *sources, "-lm"], check=True)
    return folder / "replay"


def recorded_sweep(sampler: GibbsSampler) -> dict[str, Any]:
    """Sweep once on this machine. Returns the kernel's arguments as they were before its call."""
    entry, calls = "pairs" if hasattr(sampler._chains, "_offsets") else "walk", []
    entry = "classes" if sampler._in_one_call else entry
    real = getattr(native.kernel(), entry)

    def record(**arguments: Any) -> None:
        calls.append(deepcopy(arguments))
        real(**arguments)

    with patch.object(native.kernel(), entry, record):
        sampler.sweep()
    [call] = calls
    return call


def replayed(program: Path, call: dict[str, Any], *options: str, runner: str = EMULATOR) -> NDArray:
    """The images that the call leaves, by default on ARM. `options` are the runner's."""
    images, pairs = call["images"], "offsets" in call
    keys = "levels", "threads", "vectors"
    buffers = [
        [*images.shape, len(call["rows"]), *(call[key] for key in keys), pairs],
        [call["unit"]],
    ]
    buffers += [call.get(key, []) for key in ("images", "free", "rows", "uniforms", "jumps")]
    if pairs:
        buffers += [[len(call["offsets"])], call["offsets"], call["tables"], call.get("keys", [])]
        if "keys" in call:
            buffers += [[len(call["ends"])], call["columns"], call["ends"], call["numbers"]]
    else:
        _, planes, _, stride = call["responses"].shape
        buffers.append(
            [planes, stride, call["margin"], len(call["runs"]), *call["tables"].shape[::-1]]
        )
        buffers += [call[k] for k in ("responses", "runs", "taps", "filters", "tables", "shifts")]
    parts = [np.asarray(each).tobytes() for each in buffers]
    given = b"".join(len(each).to_bytes(8, "little") + each for each in parts)
    run = subprocess.run(
        [runner, *options, program], input=given, stdout=subprocess.PIPE, check=True
    )
    return np.frombuffer(run.stdout, np.uint8).reshape(images.shape)


def instructions(program: Path, call: dict[str, Any]) -> int:
    """How many instructions the call executes, from the emulator's log of blocks."""
    with tempfile.NamedTemporaryFile("r") as log:
        replayed(program, call | {"threads": 1}, "-d", "in_asm,exec,nochain", "-D", log.name)
        lengths: dict[str, int] = {}
        total = length = 0
        for line in log:
            if line.startswith("0x"):  # an instruction of the block that is about to run first
                length += 1
            elif line.startswith("Trace"):
                block = line.split()[2]
                lengths[block], length = length or lengths[block], 0
                total += lengths[block]
    return total
