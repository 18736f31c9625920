"""Text in, one description of the equation out."""
