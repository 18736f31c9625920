"""From a record and a list of terms to an experiment that fits them."""
