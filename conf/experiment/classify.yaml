# @package _global_
# Learn from the folder `classes`, and label the files or folders in `image`.
task: classify
classes: null
filters: analysis
tile: 32
bins: 8
holdout: 0.5
