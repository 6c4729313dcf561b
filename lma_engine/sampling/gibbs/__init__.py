"""The sampler of Walder and Hanks, written to be read beside their paper."""
