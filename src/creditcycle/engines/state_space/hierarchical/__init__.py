"""State-space models in which cells deviate from the common cycle, and macro series move it.

Everything here rests on Laplace's approximation, with the mean corrected for skewness.
"""
