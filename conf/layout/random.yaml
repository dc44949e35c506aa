# Cells scattered in a square, or along a lane, afresh for each replicate.
kind: random
cells: 36
size: 500.0
lane: false
