"""The discretisations: each turns one kind of detector into a chain or a flow."""
