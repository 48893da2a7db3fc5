"""Pictures and model files."""

from texgibbs import moved
from texgibbs.io.images import example_image, read_image, write_image
from texgibbs.io.model_file import load_model, save_model
from texgibbs.io.tables import read_signal

__all__ = ["example_image", "load_model", "read_image", "read_signal", "save_model", "write_image"]


__getattr__ = moved.forwarder(__name__)
