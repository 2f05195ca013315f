"""Users' arrays and options, checked and scaled once."""
