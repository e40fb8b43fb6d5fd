"""The terms from which the default fit builds an energy and its forces.

``base`` defines the two parts of a term: a ``Basis`` of functions, and a prior on their
coefficients. ``catalogue`` lists the kinds of term that a fit may use.

Each kind of basis evaluates, saves and prints itself. They are the Fourier ``features``, the exact
expressions of ``closed_form``, the gains of a ``drive``, and the network of a ``legacy`` file.
"""
