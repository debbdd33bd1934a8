"""What a session leaves behind: its records, each period's ending, and their running total."""
