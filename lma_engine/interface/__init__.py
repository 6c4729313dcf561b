"""What `lma_engine` exports, for scripts and notebooks."""
