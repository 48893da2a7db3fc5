# @package _global_
# Match the exemplar's spectral histogram (Liu and Wang 2002): the best-looking results.
task: spectral
solver: auto
learned: null
bins: 11
start: null
mask: null
tolerance: 0.035
