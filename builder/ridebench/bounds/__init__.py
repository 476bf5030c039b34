"""Upper bounds on the reward of an episode. docs/bounds.md says why each is one."""
