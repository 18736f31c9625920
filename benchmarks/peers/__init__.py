"""Other tools, on the same problems. These modules run in an environment of their own, made from the bench extra."""
