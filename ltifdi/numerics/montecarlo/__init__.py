"""The one driver of every sampled estimate, and plain simulation."""
