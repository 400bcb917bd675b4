"""From materials and boundary data to physical fields."""
