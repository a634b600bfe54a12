"""What can be derived or proved: error equations, stationary points, and theorems."""
