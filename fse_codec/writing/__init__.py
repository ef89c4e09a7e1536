"""Pictures to a file or a pipe, with everything else that the input held."""
