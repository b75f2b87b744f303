"""Which of the guarantees a loop has."""
