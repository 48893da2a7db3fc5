# @package _global_
# FRAME: learn filters and a maximum-entropy model over them. Copy this file, and run it with
# config=FILE. `texgibbs --help` lists all keys; null leaves a choice to the method.
defaults:
  - /frame
  - _self_

task: frame
filters: null  # learned for a photograph; or a bank, such as frame
select: null  # how many filters
levels: null  # how many greys
bins: 16  # in each histogram
steps: 600  # the most learning steps
stages: false  # also draw the chain after each round of pursuit

# For a bank only.
criterion: l1  # how pursuit scores a filter: l1 or covariance
diffusion: []  # first learn targets that are blurred by these widths
thorough: true  # false is quicker, and gives a poorer model
local_mean: false  # also match local means, against blotches
