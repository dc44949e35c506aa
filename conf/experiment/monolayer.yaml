# Does a sheet slow down or stream as it gets denser, with and without CIL?
layout: random
space: periodic
rest_length: 25  # persistent cells
repulsion: 0.4
duration: 400
replicates: 8
measures: [speed, speed(lag=60), alignment]
zip: [delta_myo, delta_plus, delta_minus]
axes:
  delta_myo: 0,0.4
  delta_plus: 0,0.2
  delta_minus: 0,1
  layout.cells: 20,40,60,80,100  # covering 16% to 79% of the 500 µm square
