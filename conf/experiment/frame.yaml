# @package _global_
# Learn a FRAME model (Zhu, Wu and Mumford 1998), and sample it.
task: frame
select: 14
steps: 600
bins: 16
column: null
criterion: l1
diffusion: []
stages: false
rule: auto
rate: null
tolerance: 0.05
