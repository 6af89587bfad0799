"""From a dynamic spectrum to parameters with errors."""
