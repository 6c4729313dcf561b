"""Questions that follow a fit, each answered by further fits in the background."""
