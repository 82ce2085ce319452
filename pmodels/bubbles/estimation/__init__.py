"""Finding the optima and the order, and testing which way time runs."""
