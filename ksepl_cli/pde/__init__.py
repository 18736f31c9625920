"""The grid, the terms of an equation, and the time steppers."""
