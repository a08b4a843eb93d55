"""From a file's contents to sound cells and facets."""
