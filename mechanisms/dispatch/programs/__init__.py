"""Optimisations as named arrays, and the solvers of quadratic ones. None knows of offers."""
