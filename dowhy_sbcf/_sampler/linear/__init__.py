"""The Gaussian parts of the model: coefficients, random effects and their linear algebra."""
