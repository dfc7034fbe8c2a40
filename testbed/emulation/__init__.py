"""The `mininet` back end and the lab: real switches, traffic and captures inside a sandbox."""
