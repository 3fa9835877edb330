"""Simulated data with a known truth: the designs of the papers. The names in `__all__` are public."""

__all__: list[str] = []
