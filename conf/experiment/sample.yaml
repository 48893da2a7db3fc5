# @package _global_
# New pictures from a saved model of any kind.
task: sample
steer: null
temperature: null
solver: null
tolerance: null
