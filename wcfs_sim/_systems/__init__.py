"""Systems as immutable values, and the policy caller that holds a policy to a system's rules."""
