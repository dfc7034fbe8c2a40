"""The inner loops, compiled by numba. They allocate nothing and release the GIL.

Each long one polls `stop[0]`, which another thread sets at the time limit or on Ctrl-C.
"""
