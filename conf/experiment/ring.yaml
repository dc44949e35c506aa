# How do cells on a ring lane of 1 mm move as it fills up, with and without CIL?
layout: random
layout.lane: true
space: periodic
space.width: 1000
rest_length: 25  # persistent cells
repulsion: 0.4  # so that cells without CIL do not pass through each other
replicates: 32
measures: [speed, speed(lag=60), alignment]
zip: [delta_myo, delta_plus]
axes:
  delta_myo: 0,0.4
  delta_plus: 0,0.2
  layout.cells: 2,4,8,12,16
