"""Bytes on disks, in object stores, on web servers and in zip files."""
