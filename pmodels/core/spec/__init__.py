"""What defines a model: priors, parameters, the graph, and the values that it hands out."""
