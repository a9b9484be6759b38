"""What every package shares: input checks, the result base class and safe file writing."""
