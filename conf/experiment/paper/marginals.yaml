# @package _global_
# Zhu, Wu and Mumford (1998), Experiment 2: a Gaussian field against designed marginals.
# The gradient's has the Gaussian's mean of 0 and variance of 12.
defaults:
  - /experiment/design
  - _self_
task: compare
fit: design
measures: [coefficients]
variants:
  gaussian: {targets: [{moments: [0, 12]}]}
  gradient: {}
  gradient_laplacian:
    filters: {gradient: [-1, 1], Laplacian: [0.5, -1, 0.5]}
    targets:
      - values: [-5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5]
        histogram: [3, 25, 11, 6, 2, 6, 2, 6, 11, 25, 3]
      - values: [-4.5, -4, -3.5, -3, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5]
        histogram: [1, 3, 3, 1, 0, 0, 0, 4, 20, 36, 20, 4, 0, 0, 0, 1, 3, 3, 1]
