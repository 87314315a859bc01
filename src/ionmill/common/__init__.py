"""What the instruments share: settings, files, provenance, checks, tables and plot style."""
