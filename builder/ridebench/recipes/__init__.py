"""Recipes, and the pipeline that turns one into an instance."""
