"""Pictures and model files."""

from texgibbs import moved
from texgibbs.io.images import example_image, read_image, read_mask, write_image
from texgibbs.io.labels import read_labels, write_labels
from texgibbs.io.model_file import load_model, save_model
from texgibbs.io.stl import write_surface
from texgibbs.io.tables import read_known, read_signal

__all__ = [
    "example_image",
    "load_model",
    "read_image",
    "read_known",
    "read_labels",
    "read_mask",
    "read_signal",
    "save_model",
    "write_image",
    "write_labels",
    "write_surface",
]


__getattr__ = moved.forwarder(__name__)
