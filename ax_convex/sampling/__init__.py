"""Where to measure next: the policies, and the sampler that runs them."""
