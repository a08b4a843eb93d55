"""What a potential implies: its phases, their interfaces, and the scales of both."""
