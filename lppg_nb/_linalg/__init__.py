"""Linear algebra on matrices held as thin factors."""
