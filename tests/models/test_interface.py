"""Every kind of model samples, measures and saves itself."""

import copy
import pickle
from pathlib import Path

import pytest
import torch
from simulated import simulated
from torch import nn
from truth import seeded

import texgibbs
from texgibbs import GibbsModel, InputError, SpectralHistogram, load_model, save_model
from texgibbs.methods import ising
from texgibbs.methods.energy import network
from texgibbs.models import fixed_point, gibbs
from texgibbs.models.base import KINDS

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("*_v*.pt"))


def test_each_kind_has_a_fixture():
    load_model(FIXTURES[-1])  # this imports every kind
    own = {kind for kind, cls in KINDS.items() if cls.__module__.startswith("texgibbs")}
    assert {torch.load(each)["kind"] for each in FIXTURES} == own


@pytest.mark.parametrize("file", FIXTURES, ids=lambda file: file.stem)
def test_each_kind_has_the_whole_interface(file, tmp_path):
    module = network(2, 3) if "energy" in file.name else None
    model = load_model(file, module)
    result = model.synthesise(40, samples=2, generator=seeded(), threads=1)
    assert result.converged == all(each.met for each in result.misfits)
    errors = model.errors(images := result.images)
    assert errors.shape == (2, len(model.names))
    assert 0 <= errors.min() <= errors.max() <= 1
    model.save(tmp_path / "again.pt")
    for other in load_model(tmp_path / "again.pt", module), pickle.loads(pickle.dumps(model)):
        assert torch.equal(other.errors(images), errors)
    with pytest.raises(InputError, match="Did you mean samples"):
        texgibbs.sample(model, 16, sampels=2)


def test_a_model_judges_its_own_samples(gravel, monkeypatch):
    monkeypatch.setattr("texgibbs.samplers.sweeps.MAX_STEPS", 400)
    for coupling, mixes in (0.05, True), (3.0, False):
        result = ising(coupling).synthesise(4, samples=8, sweeps="auto", generator=seeded())
        assert result.converged == mixes and result.backend == "native"
    unlearned = GibbsModel.from_exemplar(gravel, ["Dx"])
    result = unlearned.synthesise(32, steer=0, samples=2, generator=seeded())
    [misfit] = result.misfits
    assert not result.converged and len(misfit.values) == 2 and "drifted" in misfit.advice
    assert unlearned.synthesise(32, steer=0, tolerance=2, generator=seeded()).converged


def test_a_spectral_histogram_is_saved_soft_and_samples_toward_its_target(gravel, tmp_path):
    save_model(SpectralHistogram.from_exemplar(gravel, "fur", soft=True), tmp_path / "a.pt")
    model = load_model(tmp_path / "a.pt")
    noise = torch.rand(1, 1, 48, 48, generator=seeded(), requires_grad=True)
    assert torch.autograd.grad(model.loss(noise), noise)[0].any()
    image = model.sample(48, steps=80, generator=seeded())
    assert model.errors(image).mean() < 0.03 < 0.15 < model.errors(noise).mean()


def test_a_subclass_without_a_kind_is_not_saved_as_its_parent(gravel, tmp_path):
    class Mine(GibbsModel):
        pass

    for model in Mine.from_exemplar(gravel, "Dx"), nn.Linear(1, 1):
        with pytest.raises(InputError, match="not a texgibbs model"):
            save_model(model, tmp_path / "a.pt")


def test_kernels_are_rounded_once_and_again_when_they_change(gravel, monkeypatch):
    model, calls = GibbsModel.from_exemplar(gravel, ["LoG(1)"]), []
    rounding = fixed_point.to_fixed_point
    monkeypatch.setattr(gibbs, "to_fixed_point", lambda *a: calls.append(1) or rounding(*a))
    before = model.histograms(gravel)
    model(gravel)
    assert not calls
    model.bank.kernels[0].mul_(0.5)
    assert not torch.equal(copy.deepcopy(model).histograms(gravel), before)
    assert not torch.equal(model.histograms(gravel), before)
    model.load_state_dict(GibbsModel.from_exemplar(gravel, ["LoG(1)"]).state_dict())
    assert torch.equal(model.histograms(gravel), before)


@pytest.mark.outside
def test_the_soft_loss_compiles_whole_and_runs_on_meta(gravel):
    module = SpectralHistogram.from_exemplar(gravel, ["Dx", "SP(4,30)"], soft=True)
    image = gravel.flip(2).requires_grad_()
    compiled = torch.compile(module.loss, fullgraph=True, backend="aot_eager")
    wanted, got = (torch.autograd.grad(loss(image), image)[0] for loss in (module.loss, compiled))
    torch.testing.assert_close(got, wanted)
    image = image.detach().to("meta").requires_grad_()
    assert torch.autograd.grad(module.to("meta").loss(image), image)[0].is_meta


def test_energies_read_nothing_from_the_device(gravel):
    with simulated() as gpu:
        picture = gravel.to("cuda")
        model = GibbsModel.from_exemplar(picture, ["Dx", "SP(4,30)"])
        before = gpu.reads
        energies = model(torch.cat([picture, picture * torch.nan]))
        assert gpu.reads == before
    assert energies.isnan().tolist() == [False, True]
