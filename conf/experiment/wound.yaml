# How fast do two sheets close a gap of 200 µm, against CIL and cohesion?
layout: wound
layout.rows: 6
layout.columns: 10
layout.gap: 200
space: box
space.width: 700  # the two sheets and the gap
space.height: 300
rest_length: 25  # persistent cells
repulsion: 0.4
duration: 720
replicates: 8
measures: [wound_filled(time=360), wound_filled, wound_closure]
zip: [delta_myo, delta_plus, delta_minus]
axes:
  delta_myo: 0,0.4
  delta_plus: 0,0.2
  delta_minus: 0,1
  cohesion: 0,2,4
