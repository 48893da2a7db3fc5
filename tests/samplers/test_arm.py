"""The kernel alone, built for ARM or with the thread sanitizer, draws the pixels it draws here."""

import platform
import subprocess

import arm
import numpy as np
import pytest
import torch
from truth import coarse_model, random_model, seeded

from texgibbs import GibbsSampler, filter_bank
from texgibbs.methods import ising
from texgibbs.samplers.gibbs import white_noise

BANK = ["intensity", "LoG(1)", "Gcos(4,30)", "SP(2,60)"]
SHORT = [(5, 6), (8, 8), (9, 10)]  # windows whose filters are evaluated in 16 bits
PAIRS = [[[1.0]], [[1.0, 0, -1]], [[0, 1.0], [0, 0], [-2, 0]]]


def sampler(kernels, levels, bins, strength, **options):
    if kernels is SHORT:
        model = coarse_model(kernels, levels)
    else:
        model = random_model(filter_bank(kernels), levels, bins, strength)
    return GibbsSampler(
        model, white_noise(model, (19, 37), 2, seeded()), generator=seeded(1), **options
    )


@pytest.mark.outside
@pytest.mark.skipif(bool(arm.missing()), reason=str(arm.missing()))
def test_neon_gives_the_same_pixels_in_far_fewer_instructions(tmp_path):
    program = arm.build(tmp_path)
    for *case, move in [
        (BANK, 12, 16, 0.2, "gibbs"),
        (BANK, 9, 16, 0.2, "metropolis"),
        (BANK, 40, 200, 0.1, "gibbs"),  # many pages of bins
        (BANK, 5, 8, 30, "gibbs"),  # potentials too wide for 16 bits
        (BANK[:3], 2, 11, 0.3, "gibbs"),  # pixels evaluated ahead
        (SHORT, 16, 16, 0.1, "gibbs"),
        (PAIRS, 21, 20, 1, "gibbs"),
    ]:
        chains = sampler(*case, move=move, threads=2)
        call = arm.recorded_sweep(chains)
        assert (call["images"] != chains.images[:, 0].numpy()).mean() > 0.05
        for vectors in (True, False):
            got = arm.replayed(program, call | {"vectors": vectors})
            np.testing.assert_array_equal(got, chains.images[:, 0], str(case))

    call = arm.recorded_sweep(sampler(BANK, 12, 16, 0.2))
    call["rows"] = call["rows"][:1]
    neon, portable = (arm.instructions(program, call | {"vectors": v}) for v in (True, False))
    assert neon < portable / 2


@pytest.mark.outside
@pytest.mark.skipif(platform.system() != "Linux", reason="needs setarch")
def test_threads_never_race(tmp_path):
    program = arm.build(tmp_path, ["cc", "-g", "-fsanitize=thread"])
    for *case, move in [
        (BANK[:2], 12, 16, 0.2, "gibbs"),
        (BANK[:2], 9, 16, 0.2, "metropolis"),
        (BANK[:2], 2, 11, 0.3, "gibbs"),
        (SHORT, 16, 16, 0.1, "gibbs"),
        (PAIRS, 21, 20, 1, "gibbs"),
    ]:
        chains = sampler(*case, move=move, threads=5)
        call = arm.recorded_sweep(chains)
        # A race is an error exit. The sanitizer cannot start if addresses are randomised widely.
        got = arm.replayed(program, call, platform.machine(), "-R", runner="setarch")
        np.testing.assert_array_equal(got, chains.images[:, 0])
    chains = GibbsSampler(ising(0.4), torch.rand(1, 1, 500, 500), threads=5)  # enough for threads
    got = arm.replayed(
        program, arm.recorded_sweep(chains), platform.machine(), "-R", runner="setarch"
    )
    np.testing.assert_array_equal(got, chains.images[:, 0])


FLOAT_OPERATIONS = """
#include <stdio.h>
#include "vector.c"
int main(void) {
    Floats sum = {1, 2, 3, 4, 5, 6, 7, 8}, a = sum, b = sum + 1;
    add_product(&sum, &a, &b);
    for (int i = 0; i < 2 * LANES; i++) {
        Floats rows[2] = {a, a};
        rows[i / LANES][i % LANES] = 0;
        printf("%g %d ", sum[i % LANES], any_below(rows, rows + 1, 0));
        printf("%d ", any_below(rows, rows + 1, 1));
    }
}
"""


@pytest.mark.outside
@pytest.mark.skipif(bool(arm.missing()), reason=str(arm.missing()))
def test_neon_has_the_operations_that_matching_is_written_over(tmp_path):
    (tmp_path / "main.c").write_text(FLOAT_OPERATIONS)
    options = [*arm.FLAGS, "-static", f"-I{arm.SOURCES}", "-o", tmp_path / "main"]
    sources = tmp_path / "main.c", arm.SOURCES / "portable.c"
    subprocess.run([arm.COMPILER, *options, *sources, "-lm"], check=True)
    said = subprocess.check_output([arm.EMULATOR, tmp_path / "main"]).split()
    assert list(map(int, said)) == [e for k in range(1, 9) for e in (k + k * (k + 1), 0, 1)] * 2
