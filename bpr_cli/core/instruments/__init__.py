"""The instruments: what takes the readings."""
