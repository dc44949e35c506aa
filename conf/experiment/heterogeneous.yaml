# 36 cells of two types in a gradient, with and without contact between the types.
delta_minus: 1
delta_e: 0.05
measures: [drift(by=cell_type), mixing_index]
axes:
  layout: mixed,separated
  heterotypic: false,true
