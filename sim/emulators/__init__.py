"""Devices played by software, with the simulator behind them."""
