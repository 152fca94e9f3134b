"""Ways into the solver from other interfaces, and tools around it."""
