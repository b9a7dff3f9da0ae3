"""A model with jumps is searched through its closure, in which integer variables stand for them."""
