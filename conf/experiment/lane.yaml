# Pairs on a lane, in the paper's scenarios S1, S2 and S3.
layout: pair
measures: [collided, moved_apart, least_distance, final_distance]
zip: [delta_myo, delta_plus]
axes:
  delta_myo: 0.3,0.4,0.5
  delta_plus: 0.1,0.2,0.3
