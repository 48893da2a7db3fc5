"""From plain values to typed settings, naming any wrong key or type."""

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any, get_args, get_type_hints

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from texgibbs.app.settings.experiments import EXPERIMENTS, TASKS, DesignComparison
from texgibbs.app.settings.shared import Settings
from texgibbs.errors import InputError, guess

TYPE_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def schema_of(values: Mapping[str, Any]) -> type[Settings]:
    """The class that describes a config with that `task`."""
    task = values.get("task", "frame")
    if not isinstance(task, str) or task not in TASKS:
        raise InputError(
            f"There is no task {task!r}; choose one with experiment=NAME.{guess(task, TASKS)}"
        )
    return DesignComparison if (task, values.get("fit")) == ("compare", "design") else TASKS[task]


def typed(values: Mapping[str, Any], spare: Collection[str] = ()) -> Settings:
    """Settings from resolved values. Those that are `spare` need not be the experiment's keys."""
    schema = schema_of(values)
    known = {each.name for each in fields(schema)}
    for key in values:
        if key not in known and key not in spare:
            raise InputError(unknown_key(key, schema))
    return schema(**{key: _converted(schema, key, values[key]) for key in values if key in known})


def unknown_key(key: object, schema: type[Settings]) -> str:
    """The message for a key that an experiment lacks."""
    if owners := [name for name, each in EXPERIMENTS.items() if key in each.keys()]:  # noqa: SIM118
        return (
            f"This experiment has no key {key!r}; it belongs to experiment={' or '.join(owners)}."
        )
    near = guess(key, ["experiment", "config", *(each.name for each in fields(schema))])
    return f"This experiment has no key {key!r}.{near or ' Add --help to list its keys.'}"


def wrong_type(key: str, value: object, schema: type[Settings]) -> str:
    """The message for a value that a key cannot take."""
    about, hint = (
        next(f.metadata for f in fields(schema) if f.name == key),
        get_type_hints(schema)[key],
    )
    kinds = [TYPE_NAMES[each] for each in get_args(hint) or [hint] if each in TYPE_NAMES]
    wanted = about["form"][0] if about["form"] else " or ".join(kinds)
    return f"{key} is {value!r}; give {wanted} ({about['meaning']})."


def _converted(schema: type[Settings], key: str, value: Any) -> Any:
    form = next(each.metadata["form"] for each in fields(schema) if each.name == key)
    if form is not None:
        if value is None or (isinstance(value, form[1]) and not isinstance(value, bool)):
            return value
    else:
        hint = get_type_hints(schema)[key]
        if type(value) in (hint, *get_args(hint)):
            return value  # OmegaConf is slow, and would read a path's ${...} once more
        try:
            return OmegaConf.merge(OmegaConf.structured(schema), {key: value})[key]  # type: ignore[index]
        except OmegaConfBaseException:
            pass
    raise InputError(wrong_type(key, value, schema))
