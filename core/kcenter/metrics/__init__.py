"""What a distance is."""
