"""Fast diagonalization on grids of rectangles and bricks."""
