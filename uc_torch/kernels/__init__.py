"""The hot steps. Each has a torch definition, one C++ source, and a schema of its arguments."""
