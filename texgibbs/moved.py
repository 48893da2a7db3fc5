"""Released names that have moved or been renamed. Each keeps working at its old path."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

# Old place → new place, within texgibbs. A place is a whole `module`, or one `module:name`.
MOVED = {
    "filters.learned": "matching.learned",
    "filters.pyramid": "matching.octaves",
    "io.archive": "archive",
    "io.files": "files",
    "learning.blend": "methods.blend",
    "learning.candidates": "methods.filter_candidates",
    "learning.csa": "methods.csa",
    "learning.designed": "methods.design",
    "learning.frame": "methods.frame",
    "learning.interactions": "methods.pair_candidates",
    "learning.matching": "matching.matcher",
    "learning.sampling": "learning.steering",
    "learning.spectral": "matching.fit",
    "learning.tempering": "matching.flip_rate",
    "learning.tempering:Tempering": "matching.flip_rate:FlipRateLearner",
    "learning:blend": "methods:blend",
    "learning:fit_csa": "methods:fit_csa",
    "learning:fit_designed": "methods:fit_designed",
    "learning:fit_frame": "methods:fit_frame",
    "learning:fit_spectral": "matching:fit_spectral",
    "models.bands": "matching.bands",
    "models.bands:measure": "matching.bands:measure_bands",
    "models.fixed_point:fix": "models.fixed_point:to_fixed_point",
    "models.fixed_point:reach": "models.fixed_point:largest_response",
    "models.greys:bits_needed": "pictures.colour:bits_needed",
    "models.greys:check_picture": "pictures.convert:check_picture",
    "models.greys:check_values": "pictures.convert:check_values",
    "models.greys:from_signal": "pictures.signals:from_signal",
    "models.greys:opponent": "pictures.colour:opponent",
    "models.greys:to_grey": "pictures.colour:to_grey",
    "models.power_spectrum": "matching.power_spectrum",
    "models.spectral": "matching.model",
    "models.spectral_histogram": "matching.spectral_histogram",
    "models:SpectralHistogram": "matching:SpectralHistogram",
    "models:SpectralModel": "matching:SpectralModel",
    "samplers.annealing": "matching.annealing",
    "samplers.gibbs:Engine": "samplers.engine:Engine",
    "samplers.gibbs:require_room": "samplers.gibbs:require_chain_memory",
    "samplers.palette": "matching.palette",
    "samplers.projection": "matching.projection",
    "samplers.projection:require_room": "matching.projection:require_projection_memory",
}


def forwarder(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that has lost names or submodules."""
    old = module.removeprefix("texgibbs.")

    def find(name: str) -> Any:
        if place := MOVED.get(f"{old}:{name}"):
            home, name = place.split(":")
            return getattr(import_module(f"texgibbs.{home}"), name)
        if f"{old}.{name}" in MOVED:
            return sys.modules[f"{module}.{name}"]
        if old in MOVED and name == "__all__":
            kept = dir(import_module(f"texgibbs.{MOVED[old]}"))
            return [each for each in kept if not each.startswith("_")] + lost_names(module)
        if old in MOVED and not name.startswith("__"):
            return getattr(import_module(f"texgibbs.{MOVED[old]}"), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def lost_names(module: str) -> list[str]:
    """The names that `module` once had, for its `__all__`."""
    prefix = module.removeprefix("texgibbs.") + ":"
    return [place.removeprefix(prefix) for place in MOVED if place.startswith(prefix)]


def install() -> None:
    """Make the modules that are gone importable. Nothing is loaded until a name is asked for."""
    for name in (f"texgibbs.{place}" for place in MOVED if ":" not in place):
        sys.modules[name] = module = module_from_spec(ModuleSpec(name, None))
        vars(module)["__getattr__"] = forwarder(name)
