"""Download from the public archives."""
