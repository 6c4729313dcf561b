"""What a warm-up learns."""
