# @package _global_
# Zhu, Wu and Mumford (1998), §7: a texton's mask as the only filter.
defaults:
  - /experiment/frame
  - _self_
task: compare
fit: frame
example: circles
filters: [circle(4)]
periodic: true
size: [96, 96]
select: all
bins: 226  # one for each response
rule: tails
steps: 1200
diffusion: [12, 8, 6, 4, 2, 1]
measures: [whole_textons]
variants:
  circles: {}
  circles_undiffused: {diffusion: []}
  crosses:  # with the circles' schedule they fall apart into bars
    example: crosses
    filters: [cross(4)]
    steps: 3000
    diffusion: [24, 16, 12, 8, 6, 4, 3, 2, 1]
