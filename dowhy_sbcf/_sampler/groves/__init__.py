"""The update of a grove: several trees of a forest, whose leaves are integrated out together.

Soft trees overlap so much that one alone can hardly move: the others have adapted to it. In a
grove they make up for its move. One pass over the rows measures every tree and a proposal for each.
The Metropolis-Hastings decisions and the new leaves then come from that Gram matrix alone.
"""
