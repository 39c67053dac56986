"""Planting known activations in noise, to compare methods."""
