"""Running a backend and judging what it finds."""
