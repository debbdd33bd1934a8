"""Costs drawn from public priors: two mechanisms, and what a claim may expect to earn."""
