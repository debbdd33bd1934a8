"""Plants, loads, stores and DC lines: each with its public fields, private ones and limits."""
