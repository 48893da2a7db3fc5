"""Making a public function indifferent to torch's modes, and to the type of a number."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
ROUNDING: Any = torch.backends.cudnn.conv, torch.backends.cuda.matmul  # type: ignore[attr-defined]


def entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` with float32 as the default dtype, and without autocast or TF32.

    NumPy's and torch's scalars and arrays become Python's numbers and lists, in those arguments
    whose annotation has no place for them.
    """
    parameters = inspect.signature(function).parameters
    plain = {
        name
        for name, each in parameters.items()
        if each.annotation is not each.empty
        and not re.search("Tensor|ndarray|NDArray|Any", str(each.annotation))
    }

    def converted(name: str, value: Any) -> Any:
        return _numbers(value) if name in plain else value

    @functools.wraps(function)
    def called(*args: Any, **options: Any) -> Result:
        with ExitStack() as modes, full_precision():
            if torch.get_default_dtype() != torch.float32:
                modes.callback(torch.set_default_dtype, torch.get_default_dtype())
                torch.set_default_dtype(torch.float32)
            for device in filter(torch.is_autocast_enabled, ("cpu", "cuda", "mps")):
                modes.enter_context(torch.autocast(device, enabled=False))
            args = (*map(converted, parameters, args), *args[len(parameters) :])
            return function(*args, **{name: converted(name, v) for name, v in options.items()})

    return called


@contextmanager
def full_precision() -> Iterator[None]:
    """Keep a GPU from rounding to TF32's 10 bits, which would move a faint picture's histograms."""
    with ExitStack() as settings:
        on_cuda = not torch.compiler.is_compiling() and torch.cuda.is_initialized()
        for kind in (each for each in ROUNDING if on_cuda and each.fp32_precision == "tf32"):
            settings.callback(setattr, kind, "fp32_precision", "tf32")
            kind.fp32_precision = "ieee"
        yield


def _numbers(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_numbers, value))
    return value.tolist() if hasattr(value, "tolist") else value
