"""A Monte Carlo check of the systems' results, which shares no chain or sum with them."""
