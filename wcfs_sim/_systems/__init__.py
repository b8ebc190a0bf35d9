"""Systems as immutable values, and the referee that holds a policy to a system's rules."""
