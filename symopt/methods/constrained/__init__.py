"""The methods that honour constraints and bounds."""
