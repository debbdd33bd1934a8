"""Periods that are cleared together, as one market indexed by period."""
