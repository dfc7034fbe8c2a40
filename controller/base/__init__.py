"""Forwarding that stands without the controller: a broadcast tree, and protected paths to the hosts."""
