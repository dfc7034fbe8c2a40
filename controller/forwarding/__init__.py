"""Turns the planner's paths into rules on the switches, without losing a packet."""
