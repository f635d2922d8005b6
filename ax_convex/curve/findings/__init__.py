"""What is wrong with a curve, or worth knowing about it."""
