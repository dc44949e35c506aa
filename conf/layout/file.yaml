# Cells from a table with columns x and y in µm, and optionally type.
kind: file
path: null
lane: false
