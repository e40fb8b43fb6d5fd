"""The recipe "auto": Bayesian regression on Padé waves, with its prior chosen by evidence."""
