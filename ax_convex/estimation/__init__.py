"""From observations to a curve and its band. Inside, every curve is convex on [0, 1]."""
