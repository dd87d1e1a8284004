"""What an operator does to a store from the command line: back up, restore, copy, and edit its devices."""
