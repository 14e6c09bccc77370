"""From the rows of a frame to one row a patient."""
