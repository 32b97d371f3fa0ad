"""Standard methods to compare with. Each is also an example of a method of your own."""
