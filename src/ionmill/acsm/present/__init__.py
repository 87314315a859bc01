"""Tables, figures and headline numbers."""
