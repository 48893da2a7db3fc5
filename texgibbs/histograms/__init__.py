"""Hard and soft binning, and distances between histograms."""

from texgibbs.histograms.binning import Histogram
from texgibbs.histograms.distances import chi_square_distance, l1_distance

__all__ = ["Histogram", "chi_square_distance", "l1_distance"]
