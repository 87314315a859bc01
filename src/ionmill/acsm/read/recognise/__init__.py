"""From the fields of one file to its runs: each module takes one kind of quantity."""
