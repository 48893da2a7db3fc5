"""Pictures and model files."""

from texgibbs.io.images import example_image, read_image, write_image
from texgibbs.io.model_file import load_model, save_model

__all__ = ["example_image", "load_model", "read_image", "save_model", "write_image"]
