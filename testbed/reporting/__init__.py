"""A result folder's table, figure and page."""
