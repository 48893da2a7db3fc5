"""Speed and memory, as ratios measured in one run. It rewrites docs/performance.md's tables."""

import argparse

from gpus import gpu, registers
from kernels import energy, kernels, sweeps
from machines import commands, neon
from outputs import large, plenoptic
from peers import peers
from tables import rewrite

PARTS = {
    each.__name__: each
    for each in (commands, large, plenoptic, peers, sweeps, energy, kernels, neon, gpu, registers)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="TABLE", help=f"any of {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    for name in set(chosen) - set(PARTS):
        parser.error(f"there is no table {name}")
    for name in chosen:
        if len(table := list(PARTS[name]())) > 1:
            rewrite(name, table)
