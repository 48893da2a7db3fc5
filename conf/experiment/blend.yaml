# @package _global_
# From the texture of `model` to that of `other`, along a ramp or where `mask` is white.
task: blend
other: null
mask: null
sweeps: 40
