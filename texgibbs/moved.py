"""Released names that have moved or been renamed. Each keeps working at its old path."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

# Old place → new place, within texgibbs. A place is a whole `module`, or one `module:name`.
MOVED = {
    "filters.learned": "matching.marginal.learned",
    "filters.pyramid": "pictures.resampling",
    "inference.likelihood:surprise_map": "inference.flaws:surprise_map",
    "io.archive": "archive",
    "io.files": "files",
    "io.images:is_image_name": "io.decoding:is_image_name",
    "learning.blend": "methods.blend",
    "learning.candidates": "methods.filter_candidates",
    "learning.csa": "methods.csa",
    "learning.designed": "methods.design",
    "learning.frame": "methods.frame",
    "learning.interactions": "methods.pair_candidates",
    "learning.matching": "matching.matcher",
    "learning.sampling": "learning.steering",
    "learning.spectral": "matching.fit",
    "learning.synthesis": "models.synthesis",
    "learning.tempering": "matching.marginal.flip_rate",
    "learning.tempering:Tempering": "matching.marginal.flip_rate:FlipRateLearner",
    "learning:blend": "methods:blend",
    "learning:fit_csa": "methods:fit_csa",
    "learning:fit_designed": "methods:fit_designed",
    "learning:fit_frame": "methods:fit_frame",
    "learning:fit_spectral": "matching:fit_spectral",
    "matching.annealing": "matching.marginal.annealing",
    "matching.bands": "matching.marginal.bands",
    "matching.coarse_to_fine": "matching.joint.pipeline",
    "matching.coarse_to_fine:slices": "matching.joint.pipeline:layers",
    "matching.descent": "matching.marginal.descent",
    "matching.flip_rate": "matching.marginal.flip_rate",
    "matching.gibbs_solvers": "matching.marginal.gibbs_solvers",
    "matching.joint_model:measure_joint": "matching.measure:measure_joint",
    "matching.learned": "matching.marginal.learned",
    "matching.matcher:GIBBS_SOLVERS": "matching.marginal.statistics:GIBBS_SOLVERS",
    "matching.matcher:SOLVERS": "matching.marginal.statistics:SOLVERS",
    "matching.model:GIBBS_SOLVERS": "matching.marginal.statistics:GIBBS_SOLVERS",
    "matching.model:SOLVERS": "matching.marginal.statistics:SOLVERS",
    "matching.model:named_bank": "matching.marginal.statistics:named_bank",
    "matching.model:named_statistics": "matching.marginal.statistics:named_statistics",
    "matching.octaves": "pictures.resampling",
    "matching.octaves:coarser": "models.exemplars:coarser",
    "matching.palette": "matching.marginal.palette",
    "matching.marginal.power_spectrum": "models.power_spectrum",
    "matching.power_spectrum": "models.power_spectrum",
    "matching.projection": "matching.marginal.projection",
    "matching.pyramid": "matching.joint.scale",
    "matching.pyramid:PictureScale": "matching.joint.scale:Scale",
    "matching.pyramid:contrasts_of": "matching.joint.encoding:contrasts_of",
    "matching.resampling": "pictures.resampling",
    "matching.resampling:feathered": "evidence.sites:feathered",
    "matching.resampling:shrunk": "models.exemplars:shrunk",
    "matching.spectral_histogram": "matching.marginal.spectral_histogram",
    "matching.transport": "matching.joint.transport",
    "models.bands": "matching.marginal.bands",
    "models.bands:measure": "matching.marginal.bands:measure_bands",
    "models.designed": "methods.targets",
    "models.fixed_point:fix": "models.fixed_point:to_fixed_point",
    "models.fixed_point:reach": "models.fixed_point:largest_response",
    "models.gibbs:GibbsModel": "learning.models:GibbsModel",
    "models.greys:bits_needed": "pictures.colour:bits_needed",
    "models.greys:check_picture": "pictures.convert:check_picture",
    "models.greys:check_values": "pictures.convert:check_values",
    "models.greys:from_signal": "pictures.signals:from_signal",
    "models.greys:opponent": "pictures.colour:opponent",
    "models.greys:to_grey": "pictures.colour:to_grey",
    "models.pairwise:PairwiseModel": "learning.models:PairwiseModel",
    "models.pairwise:auto_binomial": "methods.classic:auto_binomial",
    "models.pairwise:ising": "methods.classic:ising",
    "models.pairwise:potts": "methods.classic:potts",
    "models.spectral": "matching.model",
    "models.spectral_histogram": "matching.marginal.spectral_histogram",
    "models:GibbsModel": "learning:GibbsModel",
    "models:PairwiseModel": "learning:PairwiseModel",
    "models:SpectralHistogram": "matching:SpectralHistogram",
    "models:SpectralModel": "matching:SpectralModel",
    "models:auto_binomial": "methods:auto_binomial",
    "models:ising": "methods:ising",
    "models:potts": "methods:potts",
    **{
        f"phases.{module}": f"phases.{job}.{module}"
        for job, modules in {
            "reconstruction": "encoding finishing fractions labelling recovery request spacing",
            "scans": "blocks calibration conditioning",
            "descriptors": "comparison diffusion sizes",
        }.items()
        for module in modules.split()
    },
    "phases.descriptors:Descriptors": "phases.descriptors.correlations:Descriptors",
    "phases.descriptors:as_phase_mask": "phases.descriptors.correlations:as_phase_mask",
    "phases.descriptors:describe": "phases.descriptors.correlations:describe",
    "phases.finishing:tilted": "phases.reconstruction.fractions:reweight_to_fractions",
    "phases.known": "evidence.points",
    "phases.known:Points": "phases.reconstruction.old_request:Points",
    "phases.measurements": "evidence.measurements",
    "phases.request:Request": "phases.reconstruction.old_request:Request",
    "phases.request:require_sides": "errors:require_sides",
    "phases.scales": "matching.joint.scale",
    "phases.scales:PhaseScale": "matching.joint.scale:Scale",
    "phases.specimen": "phases.reconstruction.specimen",
    "phases.spectra": "matching.joint.two_point",
    "phases.spectra:held": "matching.joint.two_point:match_covariance",
    "pictures.greys:without_strays": "pictures.greys:without_outliers",
    "samplers.annealing": "matching.marginal.annealing",
    "samplers.backends.native:missing": "native:missing",
    "samplers.gibbs:Engine": "samplers.engine:Engine",
    "samplers.gibbs:free_pixels": "samplers.base:free_pixels",
    "samplers.gibbs:require_room": "samplers.gibbs:require_chain_memory",
    "samplers.palette": "matching.marginal.palette",
    "samplers.projection": "matching.marginal.projection",
    "samplers.projection:require_room": "matching.marginal.projection:require_projection_memory",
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
