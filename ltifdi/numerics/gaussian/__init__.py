"""The Gaussian process, its realisation and innovations, and normal tails."""
