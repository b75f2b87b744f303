"""What knows nothing of loops: workers, memory limits, reading and writing files whole."""
