"""Commands that study a market."""
