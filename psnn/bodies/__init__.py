"""The fit to bodies that act on each other in pairs. Its statistical model is::

    d^2 q_i / dt^2 = sum over j of m_j F(r_ij) (q_j - q_i) / r_ij
    y_ik           = q_i(t_k) + e_ik        e_ik has its own standard deviation for each body

If one body never moves, the positions y are taken to be relative to it. The unknowns are the masses
and the law F, together with an initial state for each *arc*, which is a run of consecutive samples.
This is the multiple shooting of orbit determination (Tapley, Schutz and Born, 2004). It takes the
place of the Kalman smoother, whose cost would be prohibitive for so many coordinates.

1. ``first_estimate`` matches a law and masses to the accelerations of smoothing splines.
2. ``shooting`` takes Gauss-Newton steps on short arcs, and joins arcs while the longer ones
   fit as well. Noisy data end with long arcs, which average the noise. Exact data, where forces
   outside the model would build up, keep short ones.
3. ``laws`` chooses the form of F, from a single power to a long series.
4. ``fitting`` does this first without the last third of the data, which ``forecasting`` predicts.
"""
