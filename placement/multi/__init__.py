"""Searches for a Pareto front over several objectives."""
