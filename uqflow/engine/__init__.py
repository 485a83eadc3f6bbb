"""The loop of every estimator: pilot, allocate, evaluate, update, stop."""
