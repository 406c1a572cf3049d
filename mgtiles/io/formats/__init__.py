"""A module or a package for each format. `table` lists them."""
