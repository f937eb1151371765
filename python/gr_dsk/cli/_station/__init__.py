"""What ``gr-dsk base`` and ``gr-dsk node`` have in common."""
