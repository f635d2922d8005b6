"""The curves and the problems on which methods are compared."""
