"""``learn_curve``: scheduling trials, workers, evaluation, budgets and random streams."""
