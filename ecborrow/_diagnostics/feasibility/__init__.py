"""What an external source is likely to be worth, judged before unblinding."""
