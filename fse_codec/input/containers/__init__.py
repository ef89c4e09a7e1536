"""What each container promises, and the checks that hold a file to it."""
