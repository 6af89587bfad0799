"""The model of an eclipsed light curve, and what is measured with it."""
