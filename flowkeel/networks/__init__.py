"""Networks as data: topology files, the built-in topologies, positions and latencies."""
