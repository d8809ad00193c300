"""Reports for people: terminal, figures, HTML and CSV."""
