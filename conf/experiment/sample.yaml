# @package _global_
# New pictures from a saved model of any kind.
task: sample
size: [256, 256]
steer: null
temperature: null
solver: null
tolerance: null
