"""Testing a loop against the assumptions of the paper's stability theorems."""
