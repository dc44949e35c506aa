# A rectangle whose opposite edges are joined; on a lane, a ring of that length.
kind: periodic
width: 500.0
height: 500.0
