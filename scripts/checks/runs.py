"""Runs of the command line, whose results the docs show."""

import json
import os
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SCRATCH = tempfile.TemporaryDirectory(prefix="texgibbs-")
RUNS = Path(os.environ.get("TEXGIBBS_RUNS") or _SCRATCH.name).absolute()


def folder_of(words: str, image: Path | None = None) -> Path:
    """Run `texgibbs [image] words` on one thread. Runs in TEXGIBBS_RUNS are used again."""
    command = [*([str(image.absolute())] if image else []), *words.split()]
    out = RUNS / f"run_{zlib.crc32(' '.join(command).encode()):08x}"
    if not (out / "metrics.json").exists():
        RUNS.mkdir(parents=True, exist_ok=True)
        command += ["threads=1", "device=cpu", "overwrite=true", f"out={out.name}"]
        done = subprocess.run(
            [sys.executable, "-m", "texgibbs", *command], cwd=RUNS, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"texgibbs {words} failed:\n{done.stderr}")
    return out


def metrics_of(words: str, image: Path | None = None) -> dict[str, Any]:
    """That run's metrics.json."""
    return json.loads((folder_of(words, image) / "metrics.json").read_text(encoding="utf-8"))


def stored(*arrays: NDArray) -> str:
    """Files of those arrays, as the value of a key. Their names come from their contents."""
    RUNS.mkdir(parents=True, exist_ok=True)
    names = [f"input_{zlib.crc32(each.tobytes()):08x}.npy" for each in arrays]
    for name, each in zip(names, arrays, strict=True):
        if not (RUNS / name).exists():
            np.save(RUNS / name, each)
    return names[0] if len(names) == 1 else f"[{','.join(names)}]"


def files_in(folder: Path, pattern: str) -> list[Path]:
    """Those of a data folder, of which there must be some."""
    if not (found := sorted(folder.glob(pattern))):
        sys.exit(f"{folder} has no {pattern}; docs/results.md says what the folder must hold.")
    return found


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map`, with a call on each core."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, items))
