"""``Curve`` and its answers: the one place where a fit meets a certificate."""
