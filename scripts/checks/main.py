"""Runs the experiments, judges them by the papers' criteria, and rewrites the docs' tables.

The mixing table takes twenty minutes of one core, and the rest about fifteen. It exits with 1 if a
result is beyond its regression limit in claims.py.
"""

import argparse
import re
import sys
from collections.abc import Callable
from functools import partial

import sampling
import torch
from bits import bits_table
from claims import CLAIMS, Claim
from runs import ROOT

Table = list[list[str]]
VERDICTS = {True: "reproduced", False: "**not reproduced**", None: "nothing to compare"}


def claims_table(claims: list[Claim], failures: list[str]) -> Table:
    """A row for each claim. Those beyond their regression limits are added to `failures`."""
    rows = [["experiment", "`experiment=`", "the paper's result", "here", "verdict"]]
    for claim in claims:
        found = claim.measure(f"experiment={claim.command}")
        failures += [] if found.within_limit else [f"{claim.name} has regressed: {found.text}"]
        text, verdict = found.text.replace(" -0", " −0"), VERDICTS[found.reproduced]
        rows.append([claim.name, f"`{claim.command}`", claim.published, text, verdict])
    return rows


def rewrite(name: str, table: Table) -> None:
    """Put `table` between its marks, in whichever page has them."""
    lines = [f"| {' | '.join(row)} |" for row in (table[0], ["---"] * len(table[0]), *table[1:])]
    marked = re.compile(rf"(<!-- table {name} -->\n).*?(<!-- end -->)", re.S)
    [page] = [p for p in (ROOT / "docs").glob("*.md") if marked.search(p.read_text("utf-8"))]
    text = marked.sub(lambda m: "\n".join([m[1], *lines, "", m[2]]), page.read_text("utf-8"))
    page.write_text(text, "utf-8")
    print(*lines, "", sep="\n")


if __name__ == "__main__":
    failed: list[str] = []
    tables: dict[str, Callable[[], Table]] = {
        **{name: partial(claims_table, claims, failed) for name, claims in CLAIMS.items()},
        "steering": sampling.steering,
        "mixing": sampling.mixing_table,
        "bits": bits_table,
    }
    parser = argparse.ArgumentParser("scripts/claims", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)}")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"there is no table {unknown.pop()}")
    torch.set_num_threads(1)
    for each in chosen:
        rewrite(each, tables[each]())
    sys.exit("\n".join(failed) or 0)
