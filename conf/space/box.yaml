# An adhesive rectangle: a dish, a stripe, or a lane with ends.
kind: box
width: 500.0
height: 500.0
