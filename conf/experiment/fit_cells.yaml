# A reference table for `cilsweep fit`: free cells that differ, which fit_free builds on.
layout: single
samples: 2048
replicates: 24
duration: 1440
sample_interval: 5
measures: [speed, furth_fit]
axes:
  drag_ecm: tag(log,interval(0.02,30))  # speed, which goes as its inverse
  rest_length: interval(12,30)  # persistence, which is longest near the middle
  k_off: tag(log,interval(0.03,3))  # smoothness, since slow unbinding gives long strides
  k_on_max: tag(log,interval(0.2,6))  # stop and go, which shows when binding is slow
  bias: interval(0,0.3)  # drift, which is the same wherever a cell starts
  spread.drag_ecm: interval(0,1.2)  # how cells differ in speed
  spread.rest_length: interval(0,0.2)  # and in persistence
