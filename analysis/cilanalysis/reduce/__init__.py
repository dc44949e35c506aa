"""How measures are computed: sums for each run, added up part by part, and finished later.

Sums add up over cells and replicates, so one pass over the data in bounded memory gives a measure
and, with the sums reweighted, every resample of it.
"""
