"""Reading an Ax experiment: the problem, its trials and its saved options."""
