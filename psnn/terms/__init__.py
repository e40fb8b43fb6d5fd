"""The terms from which the default fit builds an energy and its forces."""
