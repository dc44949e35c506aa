# Pairs on a lane in scenario S2, in three gradients.
layout: pair
measures: [collided, outcomes, final_distance]
axes:
  delta_e: 0.01,0.05,0.1
