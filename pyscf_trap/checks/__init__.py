"""Measured checks of results. Each returns its doubts, and a front end issues them."""
