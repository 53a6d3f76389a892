"""What `maki componentize` puts between componentize-py and a Python guest."""
