"""Each binary format, translated into a list of named arrays. No reader here decides what an array is for."""
