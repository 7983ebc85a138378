"""Each type of relay element, in one class."""
