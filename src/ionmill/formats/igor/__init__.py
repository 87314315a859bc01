"""Igor Pro's text and binary files."""
