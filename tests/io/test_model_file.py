from pathlib import Path

import pytest
import torch
from truth import seeded

from texgibbs import InputError, load_model, sample, save_model
from texgibbs.archive import VERSION
from texgibbs.methods import ising

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(
    ("kind", "version"),
    [(kind, 1) for kind in ("gibbs", "pairwise", "spectral", "spectral_binary", "sketch")]
    + [("gibbs", version) for version in (2, 4, 5)],
)
def test_stored_files_open_whole_and_sample(tmp_path, kind, version):
    file = FIXTURES / f"{kind}_v{version}.pt"
    model, stored = load_model(file), torch.load(file, weights_only=True)
    torch.testing.assert_close(dict(model.state_dict()), stored["state"], rtol=0, atol=0)
    save_model(model, tmp_path / "again.pt")
    assert torch.load(tmp_path / "again.pt", weights_only=True)["settings"] == stored["settings"]
    options = {} if kind == "sketch" else {"sweeps": 3}
    first, second = (
        sample(m, 40, generator=seeded(), **options)
        for m in (model, load_model(tmp_path / "again.pt"))
    )
    assert torch.equal(first, second)
    assert first.std() > 0


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_code(tmp_path):
    torch.save(
        {"format": "texgibbs", "version": 1, "kind": Touch(tmp_path / "ran")}, tmp_path / "a.pt"
    )
    with pytest.raises(InputError, match="not a texgibbs model"):
        load_model(tmp_path / "a.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": VERSION + 1}, "newer"),
        ({"kind": "future"}, "newer"),
        ({"format": "other"}, "not a"),
        ({"state": {}}, "damaged"),
    ],
)
def test_foreign_and_newer_files_are_refused(tmp_path, change, message):
    save_model(ising(0.3), file := tmp_path / "a.pt")
    torch.save(torch.load(file) | change, file)
    with pytest.raises(InputError, match=message):
        load_model(file)


def test_a_version_2_joint_model_keeps_every_number():
    stored = torch.load(FIXTURES / "joint_v2.pt")["state"]
    state = load_model(FIXTURES / "joint_v2.pt").state_dict()
    assert len(state) == len(stored)
    for key, value in state.items():
        old = key.replace("histograms.0.", "histogram.").replace("encoding.", "")
        assert torch.equal(value, stored[old])
