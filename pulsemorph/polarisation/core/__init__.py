"""The measurements, on plain arrays.

With P = Q + iU, the model of channel c is

    P = gain_c · depolarisation_c · exp(2i RM λ_c²) · propagation_c ∗ [shape_c(t) · p(t)]

The gains, the shape and the propagation (delay, tail and smearing) are those of total intensity.
The complex fraction p(t) is the same at all frequencies, and the model is linear in it.
"""
