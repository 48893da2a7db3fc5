"""A run's folder: what it records, and the guard against overwriting an earlier run."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from texgibbs.app.runs.ranks import rank
from texgibbs.errors import InputError
from texgibbs.files import unicode_text, write_text
from texgibbs.migrations import same_command, upgrade_config

CONFIG, RECORD, METRICS, CHECKPOINT = "config.yaml", "run.json", "metrics.json", "checkpoint.pt"
RUN_FILES = (
    CONFIG,
    RECORD,
    METRICS,
    CHECKPOINT,
    "model.pt",
    "report.png",
    "exemplar.png",
    "synthesis.png",
)


class RunFolder:
    """Nothing is written until `claim`, so refused input leaves the folder as it was."""

    def __init__(self, path: Path) -> None:
        self.path, self.resumed, self.claimed = path, False, False
        self.changed: set[str] = set()  # the keys that were given anew on resuming
        self.record: dict[str, Any] = {"inputs": {}, "files": [], "working_folder": str(Path.cwd())}

    @property
    def finished(self) -> bool:
        """Whether this is a resumed run that has nothing left to do."""
        return self.resumed and (self.path / METRICS).exists()

    @property
    def events(self) -> Path:
        """Where TensorBoard's events go. In a sweep it is named by the job's swept values."""
        return self.path / Path(self.record.get("events", "")).name

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system drops the lock with the process, however that ends."""
        with ExitStack() as stack:
            # Windows and some network file systems have no such locks.
            with suppress(ImportError, OSError):
                import fcntl

                if rank() == 0:
                    stack.callback(os.close, descriptor := os.open(self.path, os.O_RDONLY))
                    try:
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        raise InputError(
                            f"Another run is working in {self.path}; give another out."
                        ) from None
            try:
                yield
            finally:
                with suppress(OSError):
                    self.path.rmdir()  # Hydra made it; it is empty if the input was refused

    def keeps(self, key: str) -> bool:
        """Whether a key's value is that of a resumed run, which the user has not given again."""
        return self.resumed and key not in self.changed

    def require_empty(self, overwrite: bool) -> None:
        """Refuse a folder with an earlier run's files, unless told to replace them."""
        found = [name for name in RUN_FILES if (self.path / name).exists()]
        if found and not overwrite:
            raise InputError(
                f"{self.path} already holds {found[0]}. Give another out, continue that run with "
                "resume=, or replace it with overwrite=true."
            )

    def holds(self, config: dict[str, Any]) -> bool:
        """Whether a run with these very settings was begun here."""
        begun = (self.path / RECORD).exists()
        return begun and same_command(self.read(CONFIG), self.read(RECORD), config)

    def reopen(self) -> dict[str, Any]:
        """Resume the run in this folder, and return its config."""
        if not (self.path / RECORD).exists():
            raise InputError(f"{self.path} holds no run to resume; give the out of an earlier run.")
        self.record, self.resumed = self.read(RECORD), True
        return upgrade_config(self.read(CONFIG), self.record)

    def input(self, file: Path) -> None:
        """Record an input's hash, or check it against the record."""
        with file.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        if self.record["inputs"].setdefault(str(file), digest) != digest:
            raise InputError(f"{file} has changed since this run began; restore it, or start anew.")

    def claim(self, config: dict[str, Any], facts: dict[str, Any]) -> None:
        """Clear away the run that is being replaced, if any, and record this one."""
        if self.claimed:
            return
        self.claimed = True
        if not self.resumed:
            record = self.read(RECORD) if (self.path / RECORD).exists() else {"files": []}
            earlier, events = record["files"], self.path / Path(record.get("events", "")).name
            stale = [
                self.path / Path(name).name for name in (RECORD, METRICS, CHECKPOINT, *earlier)
            ]
            for file in stale + (list(events.glob("events.out.tfevents.*")) if earlier else []):
                if str(file) not in self.record["inputs"]:
                    file.unlink(missing_ok=True)
            self.write(CONFIG, yaml.safe_dump(config, allow_unicode=True, sort_keys=False))
            self.record = facts | self.record | {"files": [CONFIG]}
        self.write(RECORD, json.dumps(self.record, indent=2))

    def output(self, name: str) -> Path:
        """The path for a result, which is listed in the record."""
        if name not in self.record["files"]:
            self.record["files"].append(name)
            self.write(RECORD, json.dumps(self.record, indent=2))
        return self.path / name

    def write(self, name: str, text: str) -> None:
        """Write a text file whole, or not at all."""
        write_text(self.path / name, text)

    def read(self, name: str) -> Any:
        """The values in one of the run's own JSON or YAML files."""
        try:
            text = unicode_text((self.path / name).read_bytes())
            return {**(yaml.safe_load(text) if name == CONFIG else json.loads(text))}
        except (OSError, ValueError, TypeError, yaml.YAMLError):
            raise InputError(
                f"{self.path / name} is missing or damaged; give another out."
            ) from None
