"""The controller: designs, selection, the header's sender and the control law."""
