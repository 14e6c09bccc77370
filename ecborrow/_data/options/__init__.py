"""What the user asked for: the options, and the plan file that holds them."""
