# A reference table for `cilsweep fit`: free cells, for up to 32 tracks of 24 h seen every 5 min.
layout: single
samples: 2048
replicates: 32
duration: 1440
sample_interval: 5
measures: [speed, furth_fit]
axes:
  drag_ecm: tag(log,interval(0.05,30))  # speed, which goes as its inverse
  rest_length: interval(20,32)  # persistence, which is long when this is short
  k_on_max: tag(log,interval(0.03,6))  # stop and go, which shows when binding is slow
  delta_e: interval(0,0.1)  # drift
