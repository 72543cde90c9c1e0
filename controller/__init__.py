"""The optimiser, channel tracking, the loop and the daemon around it."""
