# One cell.
kind: single
lane: false
