"""The fluid model of Dai, Wu and Zhang (2025), section 5, and the policy that follows it."""
