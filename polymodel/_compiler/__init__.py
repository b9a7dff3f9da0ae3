"""From the expression as written to its Chebyshev form on the unit box."""
