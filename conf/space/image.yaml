# Your own mask, a PNG or a TIFF, in which white is adhesive.
kind: image
path: null
pixel_size: null
labels: []
