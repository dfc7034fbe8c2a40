"""The machine under a Mininet run: its programs, namespaces and processes, and whether it keeps up."""
