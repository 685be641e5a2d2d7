"""How the wall moves: a contraction by rule, or the frames of a gated scan."""
