# Does a cluster hold together or scatter? A phase diagram of cohesion against CIL.
layout: grid
layout.rows: 4
layout.columns: 4
layout.spacing: 1.9  # the cells start joined
repulsion: 0.4
duration: 600
replicates: 12
measures: [largest_cluster]
zip: [delta_myo, delta_plus, delta_minus]  # CIL from none to full strength
axes:
  delta_myo: 0,0.1,0.2,0.3,0.4
  delta_plus: 0,0.05,0.1,0.15,0.2
  delta_minus: 0,0.25,0.5,0.75,1
  cohesion: 0,1.5,2,2.5,3,4
