# Does a cluster hold together or scatter? A phase diagram of cohesion against CIL.
layout: grid
layout.rows: 4
layout.columns: 4
layout.spacing: 1.9  # the cells start joined
delta_minus: 1
repulsion: 0.4
duration: 600
replicates: 12
axes:
  cohesion: 0,1,2,3,4,6
  delta_myo: 0,0.4,0.8,1.2,1.6
