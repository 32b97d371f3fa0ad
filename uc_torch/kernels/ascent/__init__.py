"""The dual ascent, which raises the Lagrangian lower bound."""
