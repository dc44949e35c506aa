# Do two cells on a dumbbell keep to their own sides, or swap?
layout: pair
layout.lane: false
layout.spacing: 4.8  # one in the middle of each square
space: dumbbell
rest_length: 25  # persistent cells
duration: 2400
sample_interval: 2
measures: [cilsweep.examples:swaps, collisions]
zip: [delta_myo, delta_plus, delta_minus]
axes:
  delta_myo: 0,0.4
  delta_plus: 0,0.2
  delta_minus: 0,1
  space.bridge_width: 25,35,45,55,65
