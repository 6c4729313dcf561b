"""What is asked of every fitted model: its evidence, its leave-one-out densities, and its spikes draw by draw."""
