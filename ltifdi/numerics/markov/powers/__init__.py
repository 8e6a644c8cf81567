"""Ways to take many samples at once, when the mean no longer changes."""
