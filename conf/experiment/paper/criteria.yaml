# @package _global_
# Zhu, Wu and Mumford (1998), Appendix: the gain of Eq. 30 against the L1 criterion.
defaults:
  - /experiment/frame
  - _self_
task: compare
fit: frame
filters: frame
levels: 8
select: 7
steps: 140
size: [96, 96]
measures: [bank_error]
variants:
  gravel_l1: {example: gravel, criterion: l1}
  gravel_covariance: {example: gravel, criterion: covariance}
  grass_l1: {example: grass, criterion: l1}
  grass_covariance: {example: grass, criterion: covariance}
  brick_l1: {example: brick, criterion: l1}
  brick_covariance: {example: brick, criterion: covariance}
