"""What users hand over: checks, options, the domain, observations, and broken lines."""
