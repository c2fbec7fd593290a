"""The parts of the family for times to an event."""
