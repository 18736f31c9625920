"""Files in, one labelled record out."""
