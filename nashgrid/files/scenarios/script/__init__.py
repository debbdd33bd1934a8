"""A scenario's periods: listed, read from series, and changed by events."""
