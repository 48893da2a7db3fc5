# @package _global_
# Sparse image bases, and a model of how they are laid out (Wu, Zhu and Guo 2002).
task: sketch
example: brick
atoms: null
threshold: null
window: null
posterior: null
activity: null
spread: null
noise: null
select: 50
share: null
