"""What the found peaks are: an ion of some formula, a part of their neighbour, or memory."""
