"""The method of Alpman, Utkur and Saritas: non-negative weights on a given grid, with no population."""
