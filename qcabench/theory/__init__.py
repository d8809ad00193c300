"""The numerical studies of Hillberry et al. (arXiv:2404.02994)."""
