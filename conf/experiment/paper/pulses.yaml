# @package _global_
# Zhu, Wu and Mumford (1998), Experiment 1: pulses under four sets of filters.
defaults:
  - /experiment/frame
  - _self_
task: compare
fit: frame
example: pulses
periodic: true
levels: 16
bins: 32
select: all
steps: 1800
diffusion: [3, 2, 1.5, 1, 0.7, 0.5, 0.35]
measures: [repeat]
variants:
  intensity: {filters: [intensity], diffusion: []}
  intensity_box: {filters: [intensity, box(8)]}
  analyser: {filters: [SP(8)], bins: 16, diffusion: []}
  analyser_intensity: {filters: [SP(8), intensity], bins: 16}
