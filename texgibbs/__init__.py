"""Gibbs (maximum-entropy) texture models: filters → histograms → potentials.

The names are listed in `api`. They load on first use, so that `texgibbs --help` needs no torch.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from texgibbs import moved

__version__ = "0.5.0"

moved.install()

if TYPE_CHECKING:
    from texgibbs.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "__all__" or (name.isidentifier() and not name.startswith("_")):
            if find_spec(f"{__name__}.{name}"):
                return import_module(f"{__name__}.{name}")
            api = import_module(f"{__name__}.api")
            if name in ("__all__", *api.__all__):
                return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})
