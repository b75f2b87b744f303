"""From a model to a loop."""
