"""What the paper's methods share: split the move into steps, and linearise each."""
