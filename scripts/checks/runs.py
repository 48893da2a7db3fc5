"""Runs of the command line, whose results the docs show."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]


@cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="texgibbs-")


def folder_of(words: str) -> Path:
    """Run `texgibbs words` on one thread. Runs in the folder TEXGIBBS_RUNS are used again."""
    name = "".join(each if each.isalnum() else "_" for each in words.replace("experiment=", ""))
    out = Path(os.environ.get("TEXGIBBS_RUNS") or _scratch().name, name)
    if not (out / "metrics.json").exists():
        command = [sys.executable, "-m", "texgibbs", *words.split(), "threads=1", "device=cpu"]
        done = subprocess.run(
            [*command, "overwrite=true", f"out='{out}'"], capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"texgibbs {words} failed:\n{done.stderr}")
    return out


def metrics_of(words: str) -> dict[str, Any]:
    """That run's metrics.json."""
    return json.loads((folder_of(words) / "metrics.json").read_text(encoding="utf-8"))
