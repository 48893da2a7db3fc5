# @package _global_
# Controllable Simulated Annealing on a field of pixel pairs (Gimel'farb 1999).
task: csa
offsets: pursuit
select: 36
reach: 40
statistic: difference
grey: true
normalise: true
scenario: csa
steps: 300
sweeps: 300
rule: auto
rate: null
tolerance: null
