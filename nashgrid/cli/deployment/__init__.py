"""Commands for a market across machines."""
