"""Searches for the best placement by one latency: k-median and k-center."""
