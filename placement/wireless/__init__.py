"""Least control overhead in a multi-hop wireless network (Zahmatkesh and Lung, 2020)."""
