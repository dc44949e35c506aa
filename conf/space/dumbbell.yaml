# Two adhesive squares side by side, joined by a bridge.
kind: dumbbell
side: 80.0
bridge_length: 40.0
bridge_width: 45.0
