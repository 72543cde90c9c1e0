"""Laboratory instruments as a bench's receiver and transmitters."""
