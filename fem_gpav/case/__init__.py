"""Case files: what they may hold, how they are read and run, and the shipped examples."""
