"""Whom to give which treatment, within limits, and what that gains."""
