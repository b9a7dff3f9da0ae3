"""What a user writes, and its translation into a graph."""
