# @package _global_
# Liu and Wang (2002): Table 1, and the cases of Figures 8 and 10.
task: paper_discrimination
filters: discrimination
window: 29
bins: 11
draws: 40
stimuli:
  element: 9
  spacing: 14
  jitter: 1
  rotation: 180
  layout: grid
