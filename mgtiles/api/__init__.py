"""The Python interface: parse the options, run a job, and return the kind of array that came in."""
