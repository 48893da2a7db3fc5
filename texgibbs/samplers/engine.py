"""The options that choose how sweeps are run, which every fit and every `sample` takes."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypedDict, TypeVar, get_args

from texgibbs.errors import InputError, guess, require_choice, require_count
from texgibbs.modes import entry_point
from texgibbs.samplers.backends import BACKENDS

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
MOVES = "gibbs", "overrelaxed", "metropolis"
ADVICE = {
    "seed": " Pass generator=torch.Generator().manual_seed(seed).",
    "device": " Work happens where its input is, so move that with .to(device).",
}


class Engine(TypedDict, total=False):
    """The arguments of `GibbsSampler` that every function with Gibbs sweeps passes on."""

    backend: str
    threads: int | None
    move: str
    group: Any


def parted(options: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """A function's `**options` as its evidence, and its `Engine`."""
    engine = {key: options[key] for key in Engine.__annotations__ if key in options}
    return {key: options[key] for key in options if key not in engine}, engine


def takes_engine(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Check a function's `**engine` before any work, since not every run comes to use it.

    Any evidence among those keywords is appended to the signature and the docstring.
    """
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    [options] = get_args(rest.annotation) or [Engine]
    entries = []
    for name, annotation in parted(options.__annotations__)[0].items():
        kind, meaning, default = (*get_args(annotation), None)[:3]
        named.append(inspect.Parameter(name, rest.KEYWORD_ONLY, default=default, annotation=kind))
        entries.append(f"    {name}: {meaning}")
    if entries:
        function.__doc__ = "\n".join(
            [inspect.getdoc(function) or "", "", "Keyword Args:", *entries]
        )
    known = [*(each.name for each in named), *Engine.__annotations__]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        if unknown := [name for name in options if name not in known]:
            raise InputError(
                " ".join(
                    f"This function takes no {name}."
                    + (ADVICE.get(name) or guess(name, known) or " Leave it out.")
                    for name in unknown
                )
            )
        require_choice("backend", options.get("backend", "auto"), ("auto", *BACKENDS))
        require_choice("move", options.get("move", "gibbs"), MOVES)
        if options.get("threads") is not None:
            require_count("threads", options["threads"])
        return function(*args, **options)

    vars(checked)["__signature__"] = signature.replace(parameters=[*named, rest])
    return entry_point(checked)
