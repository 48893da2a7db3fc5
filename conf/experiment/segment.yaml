# @package _global_
# Texture boundaries, and with regions=K a label for each pixel.
task: segment
regions: null
filters: analysis
window: 29
bins: 8
