"""From plain values to typed settings, naming any wrong key or type."""

from collections.abc import Collection, Mapping
from typing import Any, get_args

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from texgibbs.app.settings.experiments import (
    COMPARISONS,
    EXPERIMENTS,
    TASKS,
    USERS_TASK,
    Experiment,
)
from texgibbs.app.settings.keys import KEYS, Settings, meaning_of
from texgibbs.errors import InputError, guess, require_count, require_positive

TYPE_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def experiment_of(values: Mapping[str, Any]) -> Experiment:
    """The experiment that a config's `task` names."""
    task = values.get("task", "frame")
    if isinstance(task, str) and "." in task:
        return USERS_TASK
    if not isinstance(task, str) or task not in TASKS:
        raise InputError(
            f"There is no task {task!r}; choose one with experiment=NAME.{guess(task, TASKS)}"
        )
    design = (task, values.get("fit")) == ("compare", "design")
    return COMPARISONS["design"] if design else TASKS[task]


def defaults_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """The default of each key that a config's experiment accepts."""
    return experiment_of(values).defaults(values.get("task", "frame"))


def checked(values: Mapping[str, Any], spare: Collection[str] = ()) -> dict[str, Any]:
    """The value of each key that the experiment accepts. It need not accept the `spare` ones."""
    defaults = defaults_of(values)
    for key in values:
        if key not in defaults and key not in spare:
            raise InputError(unknown_key(key))
    return defaults | {key: _converted(key, values[key]) for key in values if key in defaults}


def typed(values: Mapping[str, Any], spare: Collection[str] = ()) -> Settings:
    """`checked` values as settings. A key that the experiment does not list keeps its default."""
    values = checked(values, spare)
    return Settings(**{key: values[key] for key in experiment_of(values).keys})


def check_ranges(config: Mapping[str, Any]) -> None:
    """Refuse numbers that a method would come to look at only after some of its work."""
    given = {key: value for key, value in config.items() if isinstance(value, int | float)}
    for key in given.keys() & {"batch", "samples", "chains", "draws"}:
        require_count(key, given[key])
    for key in given.keys() & {"steps", "sweeps"}:
        require_count(key, given[key], 0)
    for key in given.keys() & {"tolerance", "rate", "temperature", "share", "spread"}:
        require_positive(key, given[key])


def unknown_key(key: object) -> str:
    """The message for a key that an experiment lacks."""
    if owners := [name for name, each in EXPERIMENTS.items() if key in each.keys]:
        return (
            f"This experiment has no key {key!r}; it belongs to experiment={' or '.join(owners)}."
        )
    near = guess(key, {"experiment", "config", *KEYS} - {key})
    return f"This experiment has no key {key!r}.{near or ' Add --help to list its keys.'}"


def wrong_type(key: str, value: object) -> str:
    """The message for a value that a key cannot take."""
    form, kinds = KEYS[key].metadata["form"], filter(None, map(TYPE_NAMES.get, types_of(key)))
    return (
        f"{key} is {value!r}; give {form[0] if form else ' or '.join(kinds)} ({meaning_of(key)})."
    )


def types_of(key: str) -> tuple[Any, ...]:
    """The types in a key's annotation."""
    return get_args(KEYS[key].type) or (KEYS[key].type,)


def _converted(key: str, value: Any) -> Any:
    if (form := KEYS[key].metadata["form"]) is not None:
        if value is None or (isinstance(value, form[1]) and not isinstance(value, bool)):
            return value
    elif type(value) in types_of(key):
        return value  # OmegaConf is slow, and would read a path's ${...} once more
    else:
        try:
            return OmegaConf.merge(OmegaConf.structured(Settings), {key: value})[key]  # type: ignore[index]
        except OmegaConfBaseException:
            pass
    raise InputError(wrong_type(key, value))
