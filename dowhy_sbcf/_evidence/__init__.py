"""Evidence that needs observed outcomes: sensitivity to hidden confounding, and validation."""
