"""Several fields under one potential, with no mesh."""
