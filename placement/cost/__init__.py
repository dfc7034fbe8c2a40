"""Least-cost planning of controllers and their links (Sallahi and St-Hilaire, 2015; Moradi et al., 2020)."""
