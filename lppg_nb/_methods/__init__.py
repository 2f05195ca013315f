"""The named methods, one in each file, and what several of them share."""
