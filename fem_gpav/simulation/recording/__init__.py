"""What a run reports, when, and to which files."""
