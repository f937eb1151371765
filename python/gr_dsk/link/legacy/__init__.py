"""The finder and decoder of release 1.0.0, which work slot by slot."""
