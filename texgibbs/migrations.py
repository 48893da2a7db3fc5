"""All that is known of older files and runs. The rest of the package sees today's format alone."""

import re
from collections.abc import Sequence
from typing import Any

Plain = dict[str, Any]


def upgrade_model(kind: object, settings: Plain, state: Plain) -> None:
    """Change the contents of a model file in place."""
    if kind in ("joint", "phases", "volume") and "recipe" not in settings:
        upgrade_keys(state)
        if kind == "joint":
            settings["factors"] = [factor for factor, _ in settings["scales"]]
        settings["recipe"] = _recipe_of_version_3(kind, settings, state)


def upgrade_keys(state: Plain) -> Plain:
    """Rename in place the keys that a picture's scales had in version 2."""
    for key in list(state):
        new = re.sub(r"(scales\.\d+\.)histogram\.", r"\1histograms.0.", key)
        state[re.sub(r"(scales\.\d+\.)(unmix|mean)$", r"\1encoding.\2", new)] = state.pop(key)
    return state


def _recipe_of_version_3(kind: object, settings: Plain, state: Plain) -> Plain:
    """What the code did before files held a recipe. Never retune this."""
    factors, cubes = settings["factors"][::-1], any(".cubes." in key for key in state)
    first = max(12, round(30 * (1 - settings.get("novelty", 0.0))))
    binary, schedules = settings.get("levels") == 2, {}

    def add(name: str, side: int, first: Any, ends: Sequence[Any], **columns: Any) -> None:
        """`ends` are the finishes without a scan, and with one."""
        for suffix, cap, finish in zip(("", " with scan"), (1.0, 0.2), ends, strict=True):
            rows = _rows(len(factors), columns)
            schedules[name + suffix] = {
                "rows": [each | {"noise": min(each["noise"], cap)} for each in rows],
                "min_side": side,
                "first_steps": first,
                "finish": dict(zip(("steps", "strength", "rate", "prior"), finish, strict=False)),
            }

    if kind == "joint":
        slices, strides = (7, 1536, 64, 12), [stride for _, stride in settings["scales"][::-1]]
        filters = sum(len(state[f"bands.{k}.kernels"]) for k in range(len(settings["depths"])))
        grey = len(state["scales.0.encoding.mean"]) == 1
        last = 100 if binary else 10 if not grey else 30 if filters > 300 else 16
        steps = [10 if each < 3 else 6 for each in strides]
        add("picture", 8, first, ([last], [last if binary else 4]), stride=strides, steps=steps)
        if binary:
            rows = _rows(3, {"keep": [0], "rate": [0], "corrected": [False]})
            schedules["clean-up"] = {"rows": rows, "min_side": 8, "finish": {}}
    elif kind == "volume":
        slices = 7, 1024, 48, 10
        add("volume", 14, None, ([], []), stride=[3, 3, 3, 2], noise=[0, 0, 0.2], steps=[6, 6, 12])
    else:
        slices = (9, 1536, 64, 12) if settings["axes"] == 2 else (9, 256 if cubes else 512, 32, 6)
        flat, loose, firm = (24, 14.0, 0.45, 0.3), (24, 6.0, 0.2, 0.1), (24, 40.0, 0.2, 0.1)
        changes: Plain = {"stride": [3, 3, 2, 2, 2, 1], "rate": [0.05]}
        add("picture", 14, first, (flat, flat), steps=[12], **changes)
        if not cubes:
            changes |= {"stride": [4, 4, 4, 4, 2], "noise": [0, 0.55]}
            add("volume", 14, None, (loose, firm), steps=[5, 5, 10], **changes)
        else:
            changes |= {"keep": [0.2], "noise": [*[settings.get("noise", 0.6)] * 3, 0.2]}
            if settings.get("separate"):
                changes = {"stride": [3, 3, 2, 2, 1], "keep": [0.3], "rate": [0.3]}
            add("volume", 16, None, (firm, firm), steps=[5, 5, 10, 20], **changes)
    keys = "side", "bins", "components", "directions"
    return {
        "factors": factors,
        "slices": dict(zip(keys, slices, strict=True)),
        "cubes": dict(zip(keys, (7, 1024, 48, 10), strict=True)) if cubes else None,
        "two_point": kind != "joint",
        "details": kind != "phases",
        "schedules": schedules,
    }


def _rows(count: int, columns: Plain) -> list[Plain]:
    usual = {"stride": 1, "gain": 1.15, "reach": 2.0, "keep": 0.5, "rate": 0.2, "noise": 0.0}
    usual |= {"steps": 10, "corrected": True, "quiet_steps": 2}
    return [
        usual | {key: column[min(k, len(column) - 1)] for key, column in columns.items()}
        for k in range(count)
    ]


def upgrade_config(config: Plain, record: Plain) -> Plain:
    """A run's config.yaml, with the method that it began with. `record` is its run.json."""
    later: Plain = {"robust": False, "batch": 1}
    if config.get("task") == "spectral":
        later |= {"joint": False, "novelty": 0.0}
    if config.get("task") == "phases":
        later |= {"novelty": 0.0, "windows": "slices"}
    if config.get("task") in ("phases", "sample"):
        later |= {"outside": None, "background": "none"}
    if "criterion" in config or config.get("task") in ("csa", "sample"):
        later["colour"] = False
    if "criterion" in config:  # a FRAME fit, alone or in a comparison
        later |= {"chains": 1, "guide": None}
        if "format" not in record and config["filters"] is None:
            config = config | {"filters": "bank"}
    return later | config


def same_command(saved: Plain, record: Plain, config: Plain) -> bool:
    """Whether the command that gives `config` today is the one that began a run with `saved`."""
    retuned: Plain = (
        {"select": (14, None), "filters": (None, "frame")} if "criterion" in saved else {}
    )
    retuned = {} if "format" in record else retuned | {"blur": (0.0, None)}
    if "criterion" in saved and "guide" not in saved:
        retuned["tolerance"] = 0.05, None
    pairs = {key: (saved[key], config[key]) for key in saved.keys() & config.keys() - {"objective"}}
    return all(old == new or retuned.get(key) == (old, new) for key, (old, new) in pairs.items())


def generator_was_on_device(record: Plain) -> bool:
    """Whether a resumed run must repeat its set-up with a generator on its device."""
    return "generator" not in record


def keeps_steps(version: int, loop: str) -> bool:
    """Whether a resumed loop takes its length from the checkpoint, as its default was another."""
    return version < 3 and loop == "projection"


def is_replaced(version: int, saved: str, loop: str) -> bool:
    """Whether a saved loop and all after it are run again, since another has taken its place."""
    if version < 5 and (saved == "trial" or (saved, loop) == ("posterior", "filling")):
        return True
    return version < 4 and (saved, loop) == ("patterns", "cube patterns")


def misread(version: int, labels: Any) -> bool:
    """Whether the texgibbs that wrote a checkpoint took other phases from this `LabelArray`."""
    thin = min(labels.values.shape[:-1]) < 8
    return version < 3 and (labels.inverted or labels.missing is not None or thin)
