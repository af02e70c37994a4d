"""How two arms become an effect: one class for each scale."""
