import json
import sys
from types import SimpleNamespace

import pytest
import torch
from hydra.core.config_store import ConfigStore

from texgibbs import write_image
from texgibbs.app.cli import main
from texgibbs.app.settings.experiments import FIGURES


@pytest.fixture
def texgibbs(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder. A run must succeed unless `fails`.

    With `fails=None` it must fail too, but may say more than two lines.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    # Hydra composes once more only to look for `hydra.mode`; child processes still do that.
    monkeypatch.setattr("hydra._internal.hydra.Hydra.get_mode", lambda *_, **__: None)
    # It also copies its whole store for each run, and then copies what it loads from there.
    monkeypatch.setattr(ConfigStore, "__deepcopy__", lambda store, _: store, raising=False)
    threads = torch.get_num_threads()

    def run(*words, fails=False):
        monkeypatch.setattr(sys, "argv", ["texgibbs", *map(str, words)])
        status = 0
        try:
            main()
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert bool(status) == (fails is not False), err
        if fails:
            assert len(err.strip().splitlines()) <= 2, err
        folders = [tmp_path / word[4:] for word in map(str, words) if word.startswith("out=")]
        found = [json.loads(f.read_text()) for each in folders for f in each.glob("metrics.json")]
        numbers = {key for each in found for key in each if isinstance(each[key], int | float)}
        assert numbers <= {*FIGURES, "brightness"}  # or the HParams tab would lack a column
        return SimpleNamespace(out=out, err=err, metrics=found[0] if found else None)

    yield run
    torch.set_num_threads(threads)


@pytest.fixture
def picture(tmp_path, gravel):
    write_image(gravel, tmp_path / "in.png")
    return "in.png"


@pytest.fixture
def no_report(monkeypatch):
    """Drawing report.png is half of a small run, and these tests never open it."""
    monkeypatch.setattr("texgibbs.app.results.pictures.synthesis_report", lambda *_: None)
    monkeypatch.setattr("texgibbs.app.results.phases.phase_report", lambda *_: None)
