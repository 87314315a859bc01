"""The stages in order: what `process` and the jobs of the workflow both call."""
