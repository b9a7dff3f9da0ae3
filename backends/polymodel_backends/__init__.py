"""The backends that come with polymodel. Private: reach them through `Problem.solve(backend=...)`."""
