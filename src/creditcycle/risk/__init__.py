"""What a bank asks of a model, written once on paths of future factors."""
