"""The docs' generated tables. Each lies between `<!-- table NAME -->` and `<!-- end -->`."""

import math
import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
Table = list[list[str]]


def lines_of(table: Table) -> list[str]:
    """In Markdown, with true minus signs."""
    rows = table[0], ["---"] * len(table[0]), *table[1:]
    lines = (re.sub("[-+]0%", "0%", f"| {' | '.join(row)} |") for row in rows)
    return [re.sub(r"(?<=[ (])-(?=\d)", "−", each) for each in lines]


def rewrite(name: str, table: Table) -> None:
    """Put `table` between its marks."""
    lines, (page, found) = lines_of(table), _marked(name)
    print(*lines, "", sep="\n")
    page.write_text(
        found.string.replace(found[0], "\n".join([found[1], *lines, "", found[3]])), "utf-8"
    )


def agrees(name: str, table: Table) -> bool:
    """Whether the page has that table's words, and its numbers to within 2%."""
    print(made := "\n".join(lines_of(table)))
    shown, own = (re.split(r"(\d+\.?\d*)", each) for each in (_marked(name)[1][2].strip(), made))
    numbers = zip(map(float, shown[1::2]), map(float, own[1::2]), strict=False)
    return shown[::2] == own[::2] and all(math.isclose(*each, rel_tol=0.02) for each in numbers)


def _marked(name: str) -> tuple[Path, re.Match]:
    marked = re.compile(rf"(<!-- table {name} -->\n)(.*?)(<!-- end -->)", re.S)
    [found] = [(p, m) for p in DOCS.glob("*.md") if (m := marked.search(p.read_text("utf-8")))]
    return found
