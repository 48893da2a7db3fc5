# @package _global_
# Liu and Wang (2002): Table 1, and the cases of Figures 8 and 10.
defaults:
  - /paper_discrimination
