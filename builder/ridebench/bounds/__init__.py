"""Upper bounds on the reward of an episode. docs/explanation/bounds.md says why each is one."""
