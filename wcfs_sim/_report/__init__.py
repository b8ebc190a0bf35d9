"""Tables, files and plots, from plain rows and frames."""
