"""The mathematics of a study. A method reads the record and asks for runs; it never runs a model."""
