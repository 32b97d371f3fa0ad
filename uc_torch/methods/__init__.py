"""One file or small folder a method."""
