"""What all writers share: pyramids, single files and publishing."""
