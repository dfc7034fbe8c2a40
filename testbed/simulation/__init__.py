"""The `model` back end: the same flows as fluids, steered by the controller's own planner."""
