# The grid with chemotaxing cells in its left half and other cells in its right.
defaults:
  - mixed
  - _self_

kind: separated
