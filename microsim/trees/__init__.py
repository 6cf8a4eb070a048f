"""Decision trees that each person walks once, and their two engines."""
