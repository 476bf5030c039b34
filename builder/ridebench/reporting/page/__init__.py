"""The HTML page: its views, templates, style and script."""
