"""Pictures, from stored runs only."""
