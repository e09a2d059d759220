"""Running the methods on trials, and adding up their errors."""
