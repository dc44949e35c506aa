# The grid as a chequerboard of the types chemotaxing and other.
defaults:
  - grid
  - _self_

kind: mixed
types:
  other:
    delta_e: 0.0
