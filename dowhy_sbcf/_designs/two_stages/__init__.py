"""What designs in two stages share. The second is a BCF whose terms depend on the first."""
