"""The Markov chain: its state, the Gibbs sweep, burn-in and the recording of draws."""
