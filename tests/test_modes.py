"""Every entry point gives the same result in each of torch's modes, and with any type of number."""

import inspect
import re
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from test_project import public
from truth import Ising, seeded

import texgibbs as t
from texgibbs import filters, histograms, inference, io, methods, perception, phases, samplers
from texgibbs import sketch as sk

pytestmark = pytest.mark.filterwarnings("ignore::texgibbs.InputNote")
X = t.example_image("grass")[..., :48, :48].clone()
SMALL, FEW = X[..., :24, :24], ["intensity", "Dx", "SP(3,0)"]
ROCK = phases.overlapping_spheres((12, 24, 24), radius=3, generator=seeded())


@cache
def fitted(name):
    with torch.inference_mode(False):
        return CALLS[name](lambda number: number)[0]


def with_sample(fit, n, **options):
    made = fit.model.sample(n((12, 14)), samples=n(1), generator=seeded(), **options)
    judged = fit.model.synthesise(n((12, 14)), samples=n(1), generator=seeded(), **options)
    assert torch.equal(judged.images, made)
    return fit.model, fit.images, made, fit.model.errors(made)


def chains(n):
    model = t.GibbsModel.from_exemplar(X, FEW, levels=n(4), bins=n(8))
    return t.GibbsSampler(model, SMALL, threads=n(1), generator=seeded())


def energy(n):
    with torch.inference_mode(False):
        return t.LocalEnergy(Ising(0.25).float(), n(2))


def stored(n):
    fitted("frame").save("model.pt")
    t.save_model(t.load_model("model.pt"), "model.pt")
    t.write_image(X, "a.png", bits=n(16))
    io.write_labels(ROCK[0], "a.tif")
    io.write_surface(ROCK == 0, "a.stl")
    Path("a.csv").write_text("x,y,phase\n1,2,0\n3,4,1\n")
    read = t.read_image("a.png"), io.read_mask("a.tif"), t.read_signal("a.csv", column="x")
    made = t.sample(t.load_model("model.pt"), n(12), sweeps=n(1), generator=seeded())
    return *read, made, io.read_labels("a.tif"), io.read_known("a.csv"), t.example_image("brick")


def sketched(n):
    bases = sk.matching_pursuit(X, atoms=n(30))
    bases = sk.sample_posterior(X, bases, steps=n(1), generator=seeded())
    model = sk.fit_sketch_model(bases, select=n(1), share=n(0.125), generator=seeded()).model
    return bases.paint(), sk.sample_sketch(model, n(12), generator=seeded()).paint()


def quick(n, **more):
    return {"steps": n(2), "size": n(12), "generator": seeded()} | more


CALLS = {
    "frame": lambda n: with_sample(
        t.fit_frame(X, select=n(5), guide=n(0.5), rate=n(0.125), **quick(n)), n, sweeps=n(2)
    ),
    "bank": lambda n: with_sample(
        t.fit_frame(X, FEW, diffusion=n([2.0]), **quick(n)), n, sweeps=n(2), steer=n(0.5)
    ),
    "csa": lambda n: with_sample(t.fit_csa(X, n([[0, 1]]), **quick(n)), n, sweeps=n(2)),
    "pursuit": lambda n: t.fit_csa(X, select=n(2), **quick(n)).images,
    "spectral": lambda n: with_sample(t.fit_spectral(SMALL, novelty=n(0.0), **quick(n)), n),
    "marginal": lambda n: with_sample(t.fit_spectral(X, FEW, **quick(n)), n, steps=n(2)),
    "volume": lambda n: t.fit_volume(SMALL, size=n(8), generator=seeded()).images,
    "phases": lambda n: with_sample(
        t.fit_phases(ROCK[0], size=n(12), fractions=n([0.5, 0.5]), generator=seeded()), n
    ),
    "design": lambda n: (
        t.fit_designed("Dx", [{"moments": n([0, 2])}], levels=n(4), **quick(n)).images
    ),
    "energy": lambda n: with_sample(t.fit_energy(X, energy(n), **quick(n)), n, sweeps=n(4)),
    "langevin": lambda n: t.LangevinSampler(
        energy(n), X, step=n(1 / 64), generator=seeded()
    ).sweep(),
    "pseudo": lambda n: t.pseudo_likelihood(energy(n), SMALL),
    "learner": lambda n: t.Learner(chains(n), n(2), rate=n(0.25)).run().model.potentials,
    "sweeps": lambda n: (
        samplers.Sweeps(chains(n), n(2), temperature=n(2.0)).run().sampler.conditional_energies(),
        samplers.mixing(X[0].mT.reshape(4, -1, 1)).r_hat,
    ),
    "classic": lambda n: t.blend(
        methods.ising(n(0.25), n(0.5)), methods.potts(n(2), n(0.5)), SMALL, generator=seeded()
    ),
    "binomial": lambda n: methods.auto_binomial(n(3), n(0.5), {(0, 1): n(0.25)})(X),
    "posterior": lambda n: (
        t.posterior(fitted("frame"), SMALL, noise=n(0.125), sweeps=n(2), generator=seeded()).mean
    ),
    "likelihood": lambda n: (
        t.bits_per_pixel(
            fitted("bank"),
            X,
            t.log_partition(fitted("bank"), n(8), sweeps=n(2), generator=seeded()),
        ),
        inference.surprise_map(fitted("bank"), X),
        inference.anomaly_map(fitted("bank"), X),
    ),
    "perception": lambda n: (
        perception.discriminate(X, X.mT, window=n(9)).profile,
        perception.segment(X, filters=FEW, window=n(9), regions=n(2)).labels,
        perception.texture_gradient(t.LocalHistograms.fit(X, FEW, n(5)), X),
        perception.TextureClassifier({"a": X, "b": X.mT}, FEW)(X),
    ),
    "sketch": sketched,
    "descriptors": lambda n: (
        phases.describe(ROCK == 0).surface,
        phases.tortuosity(ROCK == 0, n(0)),
        phases.permeability(ROCK == 0, n(0)),
        phases.size_distribution(ROCK[0] == 0),
        phases.fraction_error(ROCK[0] == 0),
        phases.overlapping_spheres(n((1, 9, 9)), radius=n(2.0), generator=seeded()),
    ),
    "filters": lambda n: [
        t.filter_bank([each]).kernels[0].float()
        for each in (
            filters.intensity(),
            filters.difference("x", n(2)),
            filters.laplacian_of_gaussian(n(1.5)),
            filters.gabor_cosine(n(4), n(30)),
            filters.gabor_sine(n(4), n(30)),
            filters.spectrum_analyser(n(4), n(30)),
        )
    ],
    "histograms": lambda n: (
        counts := t.SpectralHistogram.from_exemplar(X, FEW, bins=n(8))(SMALL),
        histograms.l1_distance(counts, counts.flip(2)),
        histograms.chi_square_distance(counts, counts.flip(2)),
        t.flatten_lighting(X),
        t.score(X, SMALL),
    ),
    "files": stored,
}


@contextmanager
def doubles():
    torch.set_default_dtype(torch.float64)
    try:
        yield
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


def figures(result):
    if isinstance(result, list | tuple):
        return [figure for each in result for figure in figures(each)]
    return [result] if isinstance(result, torch.Tensor | float | np.ndarray) else []


@pytest.mark.parametrize("name", CALLS)
def test_modes_and_types_of_number_change_nothing(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wanted, plain = figures(CALLS[name](lambda number: number)), lambda number: number
    assert wanted
    for mode, number in (
        (doubles(), plain),
        (torch.autocast("cpu"), lambda number: np.array(number)[()]),
        (torch.inference_mode(), torch.tensor),
    ):
        with mode:
            found = figures(CALLS[name](number))
        torch.testing.assert_close(found, wanted, equal_nan=True, msg=f"{mode}: {{}}".format)


def test_no_public_function_is_left_out():
    called = set(re.findall(r"\.(\w+)\(", Path(__file__).read_text()))
    functions = {each.__qualname__ for each in public() if inspect.isfunction(each)}
    assert {name for name in functions if "." not in name} <= called
