"""What is measured (H), and how it is lifted back to a field (I_h)."""
