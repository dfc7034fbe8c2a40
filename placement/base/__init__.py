"""What every placement method builds on: names, exact distances, the clock and the solver."""
