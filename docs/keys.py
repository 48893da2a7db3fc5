"""Writes keys.md from the table of keys. `scripts/docs` runs it."""

from pathlib import Path

from texgibbs.app.settings.experiments import EXPERIMENTS, OTHER_TASKS, TASKS
from texgibbs.app.settings.help import as_written
from texgibbs.app.settings.keys import KEYS

HEAD = """\
# Keys

<!-- Written by docs/keys.py. Change texgibbs/app/settings instead. -->

`texgibbs experiment=NAME --help` lists one experiment's keys. A default of `null` leaves the choice
to the method. [Configuration](configuration.md) says how keys are given.

| key | meaning | default | experiments |
| --- | --- | --- | --- |
"""


def files_of(tasks: list[str]) -> list[str]:
    """The papers' experiments that run those tasks."""
    files = sorted((Path(__file__).parents[1] / "conf/experiment/paper").iterdir())
    return [f"paper/{e.stem}" for e in files if any(task in e.read_text("utf-8") for task in tasks)]


def page() -> str:
    """A row for each key."""
    rows = []
    for key in sorted(KEYS.keys() - {"task"}):
        users = [name for name, each in EXPERIMENTS.items() if key in each.keys]
        papers = [] if users else [name for name, each in OTHER_TASKS.items() if key in each.keys]
        defaults: dict[str, list[str]] = {}
        for name in users or papers:
            defaults.setdefault(as_written(TASKS[name].defaults(name)[key]), []).append(name)
        usual, *others = sorted(defaults, key=lambda text: -len(defaults[text]))
        values = [f"`{usual}`", *(f"{', '.join(defaults[each])}: `{each}`" for each in others)]
        about = KEYS[key].metadata
        meaning = ". ".join(
            [about["meaning"], *(f"`{k}`: {v}" for k, v in about["per_experiment"].items())]
        )
        where = "all" if len(users) == len(EXPERIMENTS) else ", ".join(users or files_of(papers))
        rows.append(f"| `{key}` | {meaning} | {'; '.join(values)} | {where} |\n")
    return HEAD + "".join(rows)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
