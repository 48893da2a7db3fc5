# @package _global_
# Zhu, Wu and Mumford (1998), Figures 5 to 8: pursuit, stage by stage.
defaults:
  - /experiment/frame
  - _self_
example: gravel
filters: frame
levels: 8
select: 8
stages: true
