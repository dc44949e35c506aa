# Endless, and adhesive everywhere.
kind: open
