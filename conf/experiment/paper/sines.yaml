# @package _global_
# Zhu, Wu and Mumford (1998), Experiment 3: sine waves from one spectrum analyser.
defaults:
  - /experiment/frame
  - _self_
task: compare
fit: frame
periodic: true
levels: 16
select: all
measures: [spectral_peak]
variants:
  period_16: {example: sine16, filters: [SP(16)]}
  period_32: {example: sine32, filters: [SP(32)]}
