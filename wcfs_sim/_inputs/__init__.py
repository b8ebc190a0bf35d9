"""Users' files, each turned into values: scenarios, policies and job logs."""
