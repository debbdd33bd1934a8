"""Negotiated vcg: the real market, beside the market without each owner that trades."""
