"""One module a rule: each turns part of a Problem into per-unit arrays or coupling rows."""
