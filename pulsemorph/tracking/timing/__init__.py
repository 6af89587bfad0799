"""Dates, orbits and times of arrival."""
