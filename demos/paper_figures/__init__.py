"""The parts of demos/paper.py: its two problems, and the figures drawn from them."""
