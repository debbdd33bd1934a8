"""A result drawn. Only these views need matplotlib."""
