"""Whether a product is what this code would make of these settings and files, now."""
