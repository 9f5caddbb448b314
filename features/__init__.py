"""An as-of view in, model matrices out."""
