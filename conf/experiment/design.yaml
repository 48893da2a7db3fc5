# @package _global_
# A model from designed histograms or moments, with no exemplar. Responses are in levels.
task: design
filters: [Dx]
targets:
  - values: [-5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5]
    histogram: [3, 25, 11, 6, 2, 6, 2, 6, 11, 25, 3]
levels: 64
size: [1, 256]
steps: 400
tolerance: 0.05
