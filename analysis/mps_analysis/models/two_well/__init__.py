"""The coupled Brown-Néel model, reduced to two wells.

Inside a well the moment settles in nanoseconds, so it is taken to be in equilibrium there. What is left is
the distribution of x, the cosine between the field and the end of the easy axis that the moment is near.
It changes by Brownian rotation, and by Néel jumps from x to -x.
"""
