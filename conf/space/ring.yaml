# An adhesive band of that width, inside that outer diameter.
kind: ring
diameter: 300.0
width: 80.0
