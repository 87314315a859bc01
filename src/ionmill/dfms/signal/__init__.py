"""Raw readings to ions per pixel."""
