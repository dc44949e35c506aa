"""How measures are computed: sums for each run, added up block by block, then finished.

A measure is a function that is declared with `@measure` and gives a `Recipe`. Its sums add up over
cells and replicates, so one pass over the data in bounded memory gives the measure and, with the
sums reweighted, every resample of it.
"""
