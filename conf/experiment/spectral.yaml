# @package _global_
# Match spectral histograms. Copy this file, and run it with config=FILE.
# `texgibbs experiment=spectral --help` lists all keys; null leaves a choice to the method.
defaults:
  - /spectral
  - _self_

task: spectral
joint: auto  # match joint histograms too, unless filters or a solver is named
novelty: null  # 0 may keep the exemplar's layout, and 1 keeps only its elements
filters: null  # by default Liu and Wang's, and learned ones
solver: auto  # or projection, liu_wang or annealed
steps: null  # of projection
tolerance: 0.035  # the mean error up to which a run has converged
