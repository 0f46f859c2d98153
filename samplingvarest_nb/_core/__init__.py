"""What every layer shares: compilation, random streams, input checks and errors."""
