"""Writes keys.md from the table of keys. `scripts/docs` runs it."""

from pathlib import Path

from texgibbs.app.settings.experiments import TASKS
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


def page() -> str:
    """A row for each key."""
    rows = []
    for key in sorted(KEYS.keys() - {"task"}):
        users = [name for name, each in TASKS.items() if key in each.keys]
        if "frame" in users:
            users.remove("compare")
        defaults: dict[str, list[str]] = {}
        for name in users:
            defaults.setdefault(as_written(TASKS[name].defaults(name)[key]), []).append(name)
        usual, *others = sorted(defaults, key=lambda text: -len(defaults[text]))
        values = [f"`{usual}`", *(f"{', '.join(defaults[each])}: `{each}`" for each in others)]
        about = KEYS[key].metadata
        meaning = ". ".join([about["meaning"], *(f"`{k}`: {v}" for k, v in about["own"].items())])
        where = "all" if len(users) == len(TASKS) - 1 else ", ".join(users)
        rows.append(f"| `{key}` | {meaning} | {'; '.join(values)} | {where} |\n")
    return HEAD + "".join(rows)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
