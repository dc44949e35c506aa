# 36 cells of one type, with and without a gradient, with and without collisions.
layout: grid
delta_minus: 1
measures: [drift, msd_exponent, speed]
axes:
  delta_e: 0,0.05
  collides: false,true
