"""Commands for one machine: start a scenario, run it, and report on it."""
