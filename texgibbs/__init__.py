"""Gibbs (maximum-entropy) texture models: filters → histograms → potentials."""

from texgibbs.errors import InputError, InputNote
from texgibbs.filters import FilterBank, filter_bank
from texgibbs.histograms import Histogram
from texgibbs.io import example_image, load_model, read_image, save_model, write_image
from texgibbs.learning import Learner, Synthesis, fit_frame, sample
from texgibbs.loops import Observer
from texgibbs.models import GibbsModel
from texgibbs.samplers import GibbsSampler

__all__ = [
    "FilterBank",
    "GibbsModel",
    "GibbsSampler",
    "Histogram",
    "InputError",
    "InputNote",
    "Learner",
    "Observer",
    "Synthesis",
    "example_image",
    "filter_bank",
    "fit_frame",
    "load_model",
    "read_image",
    "sample",
    "save_model",
    "write_image",
]
