"""The C kernel's sweep of pairs by colour classes, and its random numbers."""

import subprocess

import arm
import numpy as np
import pytest
import torch
from scipy import special, stats
from truth import all_images, distribution, draw, energies, p_value, seeded

from texgibbs import GibbsSampler, PairwiseModel
from texgibbs.methods import ising, potts
from texgibbs.samplers import Sweeps
from texgibbs.samplers.backends import pairs
from texgibbs.samplers.gibbs import white_noise

MANY = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (1, 2), (1, -2), (2, 1), (2, 0), (2, -1)]


def random_pairs(offsets, levels, strength=0.5):
    model = PairwiseModel(offsets, levels, statistic="cooccurrence")
    model.potentials.data.normal_(0, strength, generator=seeded())
    return model


def constrained(levels):
    model = random_pairs([(0, 1), (1, 0)], levels)
    model.potentials.data[1:, 0] = torch.inf
    return model


CASES = {
    "bits": (ising(0.3, 0.2), (3, 3)),
    "bits at 50": (ising(-50), (3, 3)),
    "products": (random_pairs(MANY[:3], 3), (2, 3)),
    "eight levels": (potts(8, 1.0), (1, 3)),
    "sums at 50": (potts(5, -50), (2, 2)),
    "binary sums": (random_pairs(MANY, 2, 2.5), (3, 3)),
    "two vectors": (random_pairs(MANY, 11, 0.2), (3, 1)),
    "sixteen levels": (random_pairs(MANY[:1], 16), (1, 3)),
    "constrained bits": (constrained(2), (3, 3)),
    "constrained sums": (constrained(5), (2, 2)),
}


@pytest.fixture(params=["0", "1"], ids=["vectors", "portable"])
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("TEXGIBBS_PORTABLE", request.param)


@pytest.mark.parametrize(("model", "size"), CASES.values(), ids=CASES)
@pytest.mark.parametrize("external", [False, True])
def test_sweeps_keep_the_enumerated_distribution(instruction_set, model, size, external):
    states, field = all_images(model.levels, size), None
    energy = energies(model, states)
    if external:
        field = torch.randn(1, model.levels, *size, generator=seeded())
        energy += np.take_along_axis(field.numpy(), states[:, None], 1).sum((1, 2, 3))
    exact = distribution(energy)
    start, fixed = draw(exact, states, 20_000), torch.zeros(size)
    fixed[0, 0] = external
    chains = GibbsSampler(model, start, field=field, fixed=fixed, generator=seeded(1))
    chains.sweep(4)
    assert (chains.images != start).any() and p_value(chains.images, exact, model.levels) > 1e-3
    assert torch.equal(chains.images[..., 0, 0], start[..., 0, 0].byte()) == external
    assert model(chains.images).isfinite().all()


def test_the_enumeration_catches_a_row_with_one_class(monkeypatch):
    monkeypatch.setattr(pairs, "colour", lambda _, size: np.zeros(size, int))
    model, states = ising(0.4), all_images(2, (3, 3))
    exact = distribution(energies(model, states))
    chains = GibbsSampler(model, draw(exact, states, 20_000), generator=seeded(1))
    chains.sweep(4)
    assert p_value(chains.images, exact, 2) < 1e-6


@pytest.mark.parametrize("levels", [2, 4, 8, 13, 16])
def test_a_wide_row_draws_from_its_conditionals(levels):
    """With one free site in each window, a sweep draws each from `conditional_energies`."""
    model, fixed = random_pairs(MANY, levels, 0.3), torch.ones(6, 77)
    fixed[::3, :-2:3] = 0
    start = white_noise(model, (6, 77), 1, seeded()).expand(1500, -1, -1, -1)
    wanted = (-GibbsSampler(model, start[:1]).conditional_energies()[0]).softmax(0)[:, fixed == 0]
    chains = GibbsSampler(model, start, fixed=fixed, generator=seeded(1))
    chains.sweep()
    found = (chains.images[..., fixed == 0] == torch.arange(levels)[:, None]).float().mean(0)
    assert ((found - wanted).abs() < 5 * (wanted / 1500).sqrt() + 2e-3).all()


@pytest.mark.parametrize("coupling", [0.25, 0.38, 0.55])
def test_the_energy_is_onsagers(coupling):
    modulus = 2 * np.sinh(2 * coupling) / np.cosh(2 * coupling) ** 2
    bracket = 1 + 2 / np.pi * (2 * np.tanh(2 * coupling) ** 2 - 1) * special.ellipk(modulus**2)
    chains = GibbsSampler(ising(coupling), torch.ones(100, 1, 63, 70), generator=seeded())
    chains.sweep(300)
    found = chains.energy_per_pixel().detach() / coupling
    assert stats.ttest_1samp(found, -bracket / np.tanh(2 * coupling)).pvalue > 1e-3


def test_a_chance_below_sixteen_bits_is_kept(instruction_set):
    chains = GibbsSampler(ising(0, -6.2), torch.zeros(1, 1, 256, 512), generator=seeded())
    white = sum(int(chains.sweep() * 0 + chains.images.sum()) for _ in range(200))
    assert stats.binomtest(white, 200 * 256 * 512, special.expit(-12.4)).pvalue > 1e-3


@pytest.mark.parametrize("name", ["bits", "eight levels", "binary sums", "two vectors"])
def test_calls_threads_and_instruction_sets_do_not_change_the_image(monkeypatch, name):
    def swept(*counts, threads=1):
        start = white_noise(CASES[name][0], (290, 333), 2, seeded())
        chains = GibbsSampler(CASES[name][0], start, threads=threads, generator=seeded(1))
        rates = [chains.sweep(count) for count in counts]
        return chains.images, rates[-1]

    wanted = swept(3)
    torch.testing.assert_close(swept(1, 2, threads=3), wanted, atol=0, rtol=0)
    monkeypatch.setenv("TEXGIBBS_PORTABLE", "1")
    monkeypatch.setattr(pairs, "WORK_PER_CALL", 1)
    monkeypatch.setattr("texgibbs.samplers.backends.native.WORK_PER_CALL", 10**6)
    torch.testing.assert_close(swept(3), wanted, atol=0, rtol=0)


def test_cheap_chains_take_several_sweeps_to_a_step(monkeypatch):
    monkeypatch.setattr("texgibbs.samplers.sweeps.MAX_STEPS", 1210)

    def chains():
        start = torch.arange(4.0).view(4, 1, 1, 1).expand(4, 1, 12, 12) % 2
        return GibbsSampler(ising(0.5), start, generator=seeded())

    loop = Sweeps(chains(), "auto").run()
    assert (
        not loop.converged and len(loop.energies) == 1210 and loop.sweeps == 800 + 2 * 400 + 4 * 10
    )
    (plain := chains()).sweep(loop.sweeps)
    assert torch.equal(plain.images, loop.sampler.images)
    state, older = loop.state_dict(), Sweeps(chains(), "auto")
    older.load_state_dict({key: state[key] for key in state.keys() - {"times"}})
    older.advance()
    assert older.sweeps == loop.step + 1


KNOWN_ANSWERS = {  # Random123's, for Philox4x32-7: the counter, the key, and the result
    "0 0 0 0 0 0": "5f6fb709 0d893f64 4f121f81 4f730a48",
    "ffffffff " * 6: "5207ddc2 45165e59 4d8ee751 8c52f662",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0": "4dfccaba 190a87f0 c47362ba b6b5242a",
}
PHILOX = """
#include <stdio.h>
#include SOURCE
TARGET int main(void) {
    for (uint32_t n[6]; scanf("%x %x %x %x %x %x", n, n + 1, n + 2, n + 3, n + 4, n + 5) == 6;)
        for (int lane = 0; lane < LANES; lane++) {
            Words words[4] = {{0}};
            for (int i = 0; i < 4; i++) words[i][lane] = n[i];
            philox(words, (uint64_t)n[5] << 32 | n[4]);
            for (int i = 0; i < 4; i++) printf("%08x ", words[i][lane]);
        }
}
"""


@pytest.mark.outside
@pytest.mark.parametrize("form", ["vector", "portable", "neon"])
def test_the_generator_gives_its_known_answers(tmp_path, form):
    if form == "neon" and arm.missing():
        pytest.skip(arm.missing())
    (tmp_path / "main.c").write_text(PHILOX)
    compiler, runner = (
        ([arm.COMPILER, "-static"], [arm.EMULATOR]) if form == "neon" else (["cc"], [])
    )
    others = [] if form == "portable" else [arm.SOURCES / "portable.c"]
    options = f'-DSOURCE="{"vector" if others else form}.c"', f"-I{arm.SOURCES}", "-o", "main"
    subprocess.run([*compiler, *options, "main.c", *others, "-lm"], check=True, cwd=tmp_path)
    said = subprocess.check_output(
        [*runner, tmp_path / "main"], input=" ".join(KNOWN_ANSWERS), text=True
    )
    assert said.split() == [word for each in KNOWN_ANSWERS.values() for word in 8 * each.split()]


@pytest.mark.outside
@pytest.mark.skipif(bool(arm.missing()), reason=str(arm.missing()))
def test_neon_draws_the_pixels_that_were_enumerated_here(tmp_path):
    program = arm.build(tmp_path)
    for name, (model, _) in CASES.items():
        chains = GibbsSampler(model, white_noise(model, (19, 37), 2, seeded()), generator=seeded(1))
        got = arm.replayed(program, arm.recorded_sweep(chains))
        np.testing.assert_array_equal(got, chains.images[:, 0], name)
