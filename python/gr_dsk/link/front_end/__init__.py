"""What a receiver does first: it checks its samples, and takes interference out."""
