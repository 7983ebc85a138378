"""The site file: YAML in, a checked site or every mistake out."""
