"""Compiled twins of the torch definitions: arrays in, arrays out."""
