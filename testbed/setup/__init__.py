"""What is to happen in a run: the scenario, its network, and its flows with their times."""
