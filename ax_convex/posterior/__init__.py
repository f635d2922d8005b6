"""The posterior: atoms, likelihoods, the chain, draws and credible intervals."""
