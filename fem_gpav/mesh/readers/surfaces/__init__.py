"""Formats that hold only polygons."""
