"""The cost models behind each choice. One end chooses and says so, so all of this is free to tune."""
