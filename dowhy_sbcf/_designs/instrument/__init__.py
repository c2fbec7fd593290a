"""An instrument: who complies with it, and the effect of the treatment on them."""
