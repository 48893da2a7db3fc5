# @package _global_
# Gimel'farb (1999), Figures 2 and 3: the traditional scenario against CSA.
task: paper_scenarios
example: grass
size: [128, 128]
offsets: pursuit
select: 30
steps: 300
sweeps: 300
