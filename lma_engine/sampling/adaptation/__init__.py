"""What a warm-up learns. It affects speed alone, and never the target."""
