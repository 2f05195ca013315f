"""What the rest stands on: compilation, threads, memory and argument checks."""
