"""Gaussians that all epochs share."""
