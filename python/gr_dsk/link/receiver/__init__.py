"""The loop that finds, decodes and cancels bursts, and what it reports."""
