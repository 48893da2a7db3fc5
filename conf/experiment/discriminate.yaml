# @package _global_
# Score the border between an image's halves, or between image and other (Liu and Wang 2002, §3).
task: discriminate
other: null
filters: discrimination
window: 29
bins: 11
