"""PNG and JPEG, which are decoded and encoded whole."""
