"""Utilities that know nothing of loops: threads, limits, progress bars, figures, imports and files."""
