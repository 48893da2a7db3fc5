"""The figures by which structures are compared. They know nothing of reconstruction."""

from texgibbs import moved

__getattr__ = moved.forwarder(__name__)
