# @package _global_
# Controllable Simulated Annealing of a field of pixel pairs. Copy this file, and run it with
# config=FILE. `texgibbs experiment=csa --help` lists all keys; null leaves a choice to the method.
defaults:
  - /csa
  - _self_

task: csa
offsets: pursuit  # or threshold, or a list of [dy, dx]
select: 36  # the most families of pairs
reach: 40  # the longest offset that is tried
statistic: difference  # or cooccurrence
levels: null  # how many greys
grey: true  # also learn a potential on the grey level
normalise: true  # spread the levels over the exemplar's range
scenario: csa  # or traditional, a new chain after learning
steps: 300  # the most learning steps
sweeps: 300  # of further samples
