"""Figures as SVG that stands alone."""
