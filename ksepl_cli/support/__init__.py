"""What every part may use: errors, text, limits, locks and signals."""
