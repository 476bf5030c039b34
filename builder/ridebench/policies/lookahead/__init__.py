"""Our own reference policy, which plans on the public demand model."""
