"""The names that `import texgibbs` offers."""

from texgibbs.errors import InputError, InputNote
from texgibbs.evidence.observation import Observation
from texgibbs.filters import FilterBank, filter_bank
from texgibbs.histograms import Histogram, JointHistogram, LocalHistograms
from texgibbs.inference import bits_per_pixel, log_partition, posterior
from texgibbs.io import example_image, load_model, read_image, read_signal, save_model, write_image
from texgibbs.learning import Learner, Synthesis, pseudo_likelihood
from texgibbs.learning.models import GibbsModel, PairwiseModel
from texgibbs.loops import Observer
from texgibbs.matching import (
    JointModel,
    SpectralHistogram,
    SpectralModel,
    VolumeModel,
    fit_spectral,
    fit_volume,
)
from texgibbs.methods import (
    EnergyModel,
    LearnedSchedule,
    blend,
    fit_csa,
    fit_designed,
    fit_energy,
    fit_frame,
)
from texgibbs.models import LocalEnergy, Potentials, TextureModel
from texgibbs.models.score import score
from texgibbs.phases import PhaseModel, fit_phases
from texgibbs.pictures.lighting import flatten_lighting
from texgibbs.samplers import GibbsSampler, LangevinSampler
from texgibbs.sampling import sample

__all__ = [
    "EnergyModel",
    "FilterBank",
    "GibbsModel",
    "GibbsSampler",
    "Histogram",
    "InputError",
    "InputNote",
    "JointHistogram",
    "JointModel",
    "LangevinSampler",
    "LearnedSchedule",
    "Learner",
    "LocalEnergy",
    "LocalHistograms",
    "Observation",
    "Observer",
    "PairwiseModel",
    "PhaseModel",
    "Potentials",
    "SpectralHistogram",
    "SpectralModel",
    "Synthesis",
    "TextureModel",
    "VolumeModel",
    "bits_per_pixel",
    "blend",
    "example_image",
    "filter_bank",
    "fit_csa",
    "fit_designed",
    "fit_energy",
    "fit_frame",
    "fit_phases",
    "fit_spectral",
    "fit_volume",
    "flatten_lighting",
    "load_model",
    "log_partition",
    "posterior",
    "pseudo_likelihood",
    "read_image",
    "read_signal",
    "sample",
    "save_model",
    "score",
    "write_image",
]
