"""What gives pixels their meaning, in no format's terms."""
