"""Runs the experiments, and rewrites the tables of papers.md, sampling.md and results.md.

All of them take about two hours of one core. It exits with 1 if a result is beyond its regression
limit in claims.py.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import sampling
import torch
from claims import CLAIMS, Claim
from inference import bits, flaws, restoring
from materials import coverage, materials
from scans import defects, pair
from tables import Table, agrees, rewrite
from textures import classes, colour, networks, objects, scores, textures
from weaves import weaves

VERDICTS = {True: "reproduced", False: "**not reproduced**", None: "nothing to compare"}


def claims_table(claims: list[Claim], failures: list[str]) -> Table:
    """A row for each claim. Those beyond their regression limits are added to `failures`."""
    rows = [["experiment", "`experiment=`", "the paper's result", "here", "verdict"]]
    for claim in claims:
        found = claim.measure(f"experiment={claim.command}")
        failures += [] if found.within_limit else [f"{claim.name} has regressed: {found.text}"]
        verdict = VERDICTS[found.reproduced]
        rows.append([claim.name, f"`{claim.command}`", claim.published, found.text, verdict])
    return rows


FAILED: list[str] = []
TABLES: dict[str, Callable[[], Table]] = {
    **{name: partial(claims_table, claims, FAILED) for name, claims in CLAIMS.items()},
    "steering": sampling.steering,
    "mixing": sampling.mixing_table,
    "bits": bits,
    "restoring": restoring,
}
FROM_DATA = {
    each.__name__: each
    for each in (textures, colour, weaves, scores, networks, objects, classes, flaws)
} | {each.__name__: each for each in (materials, coverage, defects, pair)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/claims", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--data", type=Path, help=f"the folder for {', '.join(FROM_DATA)}")
    parser.add_argument("--check", action="store_true", help="compare, and rewrite nothing")
    given = parser.parse_args()
    tables = TABLES | {k: partial(v, given.data) for k, v in FROM_DATA.items() if given.data}
    for name in set(given.tables) - set(tables):
        parser.error(f"{name} needs --data" if name in FROM_DATA else f"there is no table {name}")
    torch.set_num_threads(1)
    for name in given.tables or tables:
        if not given.check:
            rewrite(name, tables[name]())
        elif not agrees(name, tables[name]()):
            FAILED.append(f"The table {name} is out of date; run scripts/claims {name}.")
    sys.exit("\n".join(FAILED) or 0)
