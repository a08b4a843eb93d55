"""Running on an adaptive mesh."""
