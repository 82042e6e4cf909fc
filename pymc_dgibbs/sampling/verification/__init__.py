"""Check the conditionals against the model's own log density."""
