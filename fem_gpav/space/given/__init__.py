"""From what a user gives, such as a formula or a picture, to nodal values and loads."""
