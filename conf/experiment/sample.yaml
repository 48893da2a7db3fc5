# @package _global_
# New pictures from a saved model.
task: sample
size: [256, 256]
steer: null
temperature: 1.0
tolerance: 0.1
