"""Small experiments with the models, which the lessons draw."""
