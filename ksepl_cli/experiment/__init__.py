"""One experiment: built from its config, run, judged and recorded."""
