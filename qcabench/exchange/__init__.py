"""What goes to other tools and comes back from them, but for circuits and shots."""
