"""What a probability model can say about a picture: posteriors and likelihoods."""

from texgibbs.inference.flaws import anomaly_map, surprise_map
from texgibbs.inference.likelihood import LogPartition, bits_per_pixel, log_partition
from texgibbs.inference.posteriors import Posterior, posterior

__all__ = [
    "LogPartition",
    "Posterior",
    "anomaly_map",
    "bits_per_pixel",
    "log_partition",
    "posterior",
    "surprise_map",
]
