"""Hard and soft binning, local histograms, and distances between histograms."""

from texgibbs.histograms.binning import Histogram
from texgibbs.histograms.distances import chi_square_distance, l1_distance
from texgibbs.histograms.joint import JointHistogram
from texgibbs.histograms.local import LocalHistograms

__all__ = ["Histogram", "JointHistogram", "LocalHistograms", "chi_square_distance", "l1_distance"]
