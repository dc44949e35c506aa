# A reference table for `cilsweep fit`: collisions on a lane, for up to 64 pairs seen every 1 min.
# Free motion is not sampled here, so give the values from fit_motility on the command line.
layout: pair
samples: 1024
replicates: 64
duration: 600
sample_interval: 1
measures: [collided, moved_apart, least_distance]
axes:
  delta_myo: interval(0,1)
  delta_plus: interval(0,2)
