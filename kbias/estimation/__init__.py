"""From tidy rows and summaries to a table of effects: models, weights, scores and pooling."""
