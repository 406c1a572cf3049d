"""MRI on a Cartesian grid, from one coil or several."""
