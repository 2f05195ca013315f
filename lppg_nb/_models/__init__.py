"""The models of the default, a folder each. None knows of another."""
