# @package _global_
# Zhu, Wu and Mumford (1998), §7: a texton's mask as the only filter.
defaults:
  - /experiment/frame
  - _self_
task: compare
fit: frame
example: circles
filters: [circle(5)]
periodic: true
size: [96, 96]
select: all
bins: 226  # one for each response
rule: tails
steps: 1200
diffusion: [6, 4, 3, 2, 1, 0.5]
measures: [whole_textons]
variants:
  circles: {}
  circles_undiffused: {diffusion: []}
  crosses: {example: crosses, filters: [cross(5)]}
