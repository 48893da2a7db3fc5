# @package _global_
# Gimel'farb (1999), Figures 2 and 3: the traditional scenario against CSA.
defaults:
  - /paper_scenarios
