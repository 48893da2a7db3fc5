"""The options that choose how sweeps are run, which every fit and every `sample` takes."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypedDict, TypeVar, get_args

from texgibbs.errors import InputError, guess, require_choice, require_count
from texgibbs.evidence.keywords import Instrument, PhaseKeywords, ScanKeywords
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


class WithInstrument(Engine, Instrument):
    """The engine, and what took a scan."""


class WithScan(Engine, ScanKeywords):
    """The engine, and a scan."""


class WithPhaseEvidence(Engine, PhaseKeywords):
    """The engine, and all evidence of phases."""


def parted(options: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """A function's `**options` as its evidence, and its `Engine`."""
    engine = {key: options[key] for key in Engine.__annotations__ if key in options}
    return {key: options[key] for key in options if key not in engine}, engine


def takes_engine(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Check a function's `**engine` before any work, since not every run comes to use it.

    If those keywords also hold evidence, it is listed in the signature and the docstring.
    """
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    [options] = get_args(rest.annotation) or [Engine]
    for name, annotation in parted(options.__annotations__)[0].items():
        kind, meaning, default = (*get_args(annotation), None)[:3]
        own.append(inspect.Parameter(name, rest.KEYWORD_ONLY, default=default, annotation=kind))
        function.__doc__ = _with_argument(function.__doc__ or "", f"{name}: {meaning}")
    known = [*(each.name for each in own), *Engine.__annotations__]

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

    vars(checked)["__signature__"] = signature.replace(parameters=[*own, rest])
    return entry_point(checked)


def _with_argument(docstring: str, entry: str) -> str:
    def before(last: re.Match) -> str:
        lines = textwrap.wrap(
            entry, 100, initial_indent=last[1], subsequent_indent=last[1] + "    "
        )
        return "\n".join([*lines, last[0]])

    return re.sub(r"^( +)\*\*\w+:", before, docstring, flags=re.M)
