# Chase and run: one type follows the other's signal. Controls lack the attraction, or the contact.
layout: separated
layout.rows: 4
layout.columns: 4
layout.types.other.secretion: 10
rest_length: 25  # persistent cells
delta_minus: 1
duration: 600
measures: [displacement(by=cell_type), time_in_contact]
axes:
  layout.types.chemotaxing.attraction: 0,1
  heterotypic: false,true
