# An adhesive island.
kind: disc
diameter: 300.0
