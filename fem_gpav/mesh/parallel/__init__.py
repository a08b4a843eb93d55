"""Reading, partitioning, numbering and refining a mesh on all ranks at once."""
