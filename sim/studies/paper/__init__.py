"""Figs. 2 to 8 of Zhu et al., what the paper leaves out, and its claims beside the measurements."""
