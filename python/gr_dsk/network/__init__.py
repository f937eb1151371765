"""A two-way network: one base station and its nodes."""

__all__: list[str] = []
