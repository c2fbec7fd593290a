"""The questions behind `dowhy_sbcf.interpret`, answered from an effect model."""
