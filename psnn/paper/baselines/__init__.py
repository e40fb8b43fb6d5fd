"""The models that a PSNN is compared with."""
